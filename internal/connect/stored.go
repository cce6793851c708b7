package connect

import (
	"context"
	"errors"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

// Stored is a session that this process has open.
type Stored struct {
	*store.Session
	// Lock is nil while the session is not this process's to use.
	Lock *store.Lock

	// To is the other end of a bridge, and ToOptions its connection. It shares the lock, and needs no closing.
	To        *Stored
	ToOptions client.Options

	dir     store.Dir
	streams *output.Streams
}

// Close frees the session. It does nothing for nil.
func (s *Stored) Close() {
	if s == nil {
		return
	}
	if s.To != nil {
		s.To.warnOfExpired()
	}
	if s.Session != nil {
		s.warnOfExpired()
		_ = s.Session.Close() // every commit has reported for itself
	}
	s.unlock()
}

func (s *Stored) unlock() {
	if s.Lock != nil {
		s.Lock.Unlock()
		s.Lock = nil
	}
}

// TryLock waits a moment for the lock, unless this process has it, and reports whether it now has.
func (s *Stored) TryLock(ctx context.Context) (bool, error) {
	if s.Lock != nil {
		return true, nil
	}
	lock, err := s.dir.Lock(ctx, s.Name, 0)
	if errors.Is(err, store.ErrInUse) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	s.Lock = lock
	if !s.IsCurrent() { // it was removed or replaced meanwhile
		s.unlock()
		return false, nil
	}
	return true, s.Refresh()
}

// warnOfExpired counts the messages that have expired since its last call.
func (s *Stored) warnOfExpired() {
	if n := s.Expired.Swap(0); n > 0 {
		s.streams.Warn(output.Count(n, "message")+" expired in the outbox; "+explain.SetAside(n, s.AsidePath()), "")
	}
}

// Aside says where the messages went that this process has set aside.
func (s *Stored) Aside() string {
	return explain.SetAside(int64(s.SetAside), s.AsidePath())
}

// WithUnsent adds to a failure that messages are still on disk, if any are. s may be nil.
func (s *Stored) WithUnsent(failure *exit.Error) *exit.Error {
	if s == nil {
		return failure
	}
	if _, refused := errors.AsType[*state.RefusedError](failure); refused && s.SetAside > 0 {
		failure = failure.Code.Errorf("%w; %s", failure.Err, s.Aside()).WithHint(failure.Hint)
	}

	unsent, _ := s.Unsent() // the first failure is the one to report
	if unsent == 0 {
		return failure
	}
	return failure.Code.Errorf("%w; session %q keeps %s", failure.Err, s.Name, output.Count(unsent, "unsent message")).
		WithHint(s.unsentHint(failure))
}

// unsentHint is the failure's hint, and then what to do about the messages.
func (s *Stored) unsentHint(failure *exit.Error) string {
	flush := "mqtk session flush " + s.Name
	advice, joint := "send them with: "+flush, "; then "
	if blocksOutbox(failure) {
		advice = "if the first can never be sent, set it aside with: " + flush + " --drop 1"
		joint = "; "
	}
	if failure.Hint == "" {
		return advice
	}
	return failure.Hint + joint + advice
}

// blocksOutbox reports whether the first unsent message would fail in the same way again.
func blocksOutbox(err error) bool {
	limit, exceedsLimit := errors.AsType[*state.LimitError](err)
	return exceedsLimit && limit.Request == packet.PUBLISH || errors.Is(err, client.ErrHopeless)
}
