package config

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

// Sessions is the flags that say which stored session to use, and how.
type Sessions struct {
	Name       string
	LockWait   time.Duration
	OnMismatch state.Policy
	dir        string
}

func (s *Sessions) setName(name string) error {
	s.Name = name
	return store.CheckName(name)
}

// TakeName takes the session's name from an argument.
func (s *Sessions) TakeName(name string) error {
	if err := s.setName(name); err != nil {
		return exit.Usage.Errorf("bad session name %q: %w", name, err)
	}
	return nil
}

// Existing is [Sessions.TakeName] for a session that must exist, and returns its directory.
func (s *Sessions) Existing(name string) (store.Dir, error) {
	if err := s.TakeName(name); err != nil {
		return "", err
	}
	dir, err := s.Dir()
	if err == nil && !dir.Exists(name) {
		err = dir.Missing(name)
	}
	return dir, err
}

// DirFlag returns --state-dir.
func (s *Sessions) DirFlag() *Flag {
	return &Flag{Name: "state-dir", Arg: "DIR", Set: Text(&s.dir), Setting: true, Path: true, Help: "where sessions are kept ($XDG_STATE_HOME/mqtk)"}
}

// LockFlag returns --lock-wait, whose default is the present LockWait.
func (s *Sessions) LockFlag() *Flag {
	return &Flag{Name: "lock-wait", Arg: "D", Set: Duration(&s.LockWait), Setting: true,
		Help: "how long to wait for a session that is in use (" + s.LockWait.String() + ")"}
}

// MismatchFlag returns --on-mismatch.
func (s *Sessions) MismatchFlag() *Flag {
	return &Flag{Name: "on-mismatch", Arg: "DO", Setting: true,
		Set:  Choice(&s.OnMismatch, []Option[state.Policy]{{"continue", state.Continue}, {"fail", state.Fail}, {"reset", state.Reset}}...),
		Help: "continue, fail or reset, when the broker has lost the session (continue) or has one unexpectedly (fail)"}
}

// Group returns the flags of a command that may use a stored session.
func (s *Sessions) Group(more ...*Flag) Group {
	name := &Flag{Name: "session", Arg: "NAME", Set: s.setName, Setting: true, Help: "keep the session on disk too, and resume it by this name"}
	return Group{"Stored session", slices.Concat([]*Flag{name}, more, []*Flag{s.MismatchFlag(), s.LockFlag(), s.DirFlag()})}
}

// Dir is the state directory.
func (s *Sessions) Dir() (store.Dir, error) {
	if s.dir != "" {
		return store.Dir(s.dir), nil
	}
	return store.DefaultDir()
}

// Use is what a command brings to [Sessions.Options].
type Use struct {
	Call       *Call
	Connection *Connection
	Streams    *output.Streams
	Reconnect  time.Duration // as for [Connection.Options]
	// Create makes the session if there is none.
	Create bool
	// Edit, if set, changes the session before it is saved.
	Edit func(*store.Session)
}

// Stored is a session that this process holds.
type Stored struct {
	*store.Session
	Lock *store.Lock
}

// Close frees the session. It does nothing for nil.
func (s *Stored) Close() {
	if s != nil {
		_ = s.Session.Close() // every commit has reported for itself
		s.Lock.Unlock()
	}
}

// Aside says where the messages went that this process has set aside.
func (s *Stored) Aside() string {
	return fmt.Sprintf("set %s aside in %s, which mqtk pub --json reads", output.Count(s.SetAside, "message"), s.AsidePath())
}

// WithUnsent adds to a failure that messages are still on disk, if any are. s may be nil.
func (s *Stored) WithUnsent(failure *exit.Error) *exit.Error {
	if s == nil {
		return failure
	}
	unsent, _ := s.Unsent() // the first failure is the one to report
	if _, refused := errors.AsType[*state.RefusedError](failure); refused && s.SetAside > 0 {
		failure = failure.Code.Errorf("%w; %s", failure.Err, s.Aside()).WithHint(failure.Hint)
	}
	if unsent == 0 {
		return failure
	}
	hint := "send them with: mqtk session flush " + s.Name
	if limit, _ := errors.AsType[*state.LimitError](failure); limit != nil && limit.Request == packet.PUBLISH || errors.Is(failure, client.ErrHopeless) {
		hint = strings.TrimPrefix(failure.Hint+"; ", "; ") + "if the first can never be sent, set it aside with: mqtk session flush " + s.Name + " --drop 1"
	} else if failure.Hint != "" {
		hint = failure.Hint + "; then " + hint
	}
	return failure.Code.Errorf("%w; session %q keeps %s", failure.Err, s.Name, output.Count(unsent, "unsent message")).WithHint(hint)
}

// Options is [Connection.Options] with the stored session, if one is named,
// beneath the flags. The session is saved as the flags now have it, and the
// caller closes it; without a name it is nil.
func (s *Sessions) Options(ctx context.Context, use Use) (o client.Options, stored *Stored, err error) {
	if s.Name == "" {
		o, err = use.Connection.Options(use.Call, use.Streams, use.Reconnect)
		o.OnMismatch = s.OnMismatch
		return o, nil, err
	}
	dir, err := s.Dir()
	if err != nil {
		return o, nil, err
	}
	if !use.Create && !dir.Exists(s.Name) {
		return o, nil, dir.Missing(s.Name)
	}
	lock, err := dir.Lock(ctx, s.Name, s.LockWait)
	if err != nil {
		return o, nil, err
	}
	stored = &Stored{Lock: lock}
	update := func(session *store.Session) (err error) {
		if o, err = use.update(session); err != nil {
			return err
		}
		return session.Save()
	}
	fresh := use.Create && !dir.Exists(s.Name)
	if fresh {
		err = lock.Create(update)
	}
	if err == nil {
		stored.Session, err = lock.Open()
	}
	if err != nil {
		lock.Unlock()
		return o, nil, err
	}
	if !fresh {
		if err := update(stored.Session); err != nil {
			stored.Close()
			return o, nil, err
		}
	}
	o.Store, o.OnMismatch = stored.Session, s.OnMismatch
	return o, stored, nil
}

// Narrator returns the narrator for a client with these flags.
func (s *Sessions) Narrator(streams *output.Streams, o *client.Options) *explain.Narrator {
	return &explain.Narrator{Streams: streams, Session: s.Name, ClientID: o.Connect.ClientID, Expiry: o.Connect.Props.Number(packet.SessionExpiry, 0)}
}
