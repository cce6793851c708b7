package load

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
)

// connectAll returns once every client is connected and subscribed. The first
// goes alone, to fail fast and to find the protocol version for the rest.
func (r *run) connectAll(ctx context.Context) error {
	if len(r.members) == 0 {
		return nil
	}
	start := r.clock.now()
	if err := r.connect(ctx, r.members[0]); err != nil {
		return err
	}
	r.findUnstamped()

	var firstErr atomic.Pointer[error]
	connect := func(m *member, _ int64) {
		if m.joined.Load() || r.stopped() {
			return
		}
		if err := r.connect(ctx, m); err != nil {
			firstErr.CompareAndSwap(nil, &err)
			r.stopSending()
		}
	}
	defer context.AfterFunc(ctx, r.stopSending)()
	var groups sync.WaitGroup
	for i, g := range r.plan.Groups {
		if g.ConnectRate > 0 {
			groups.Go(func() { r.openAtRate(connectPhase(start, g.ConnectRate, g.Clients), r.byGroup[i], connect) })
		}
	}
	_ = inParallel(len(r.members), func(i int) error {
		if m := r.members[i]; m.group.ConnectRate == 0 {
			connect(m, 0)
		}
		return nil
	})
	groups.Wait()
	if err := firstErr.Load(); err != nil {
		return *err
	}
	return context.Cause(ctx)
}

func connectPhase(start int64, rate float64, clients int) *phase {
	ph := &phase{start: start, schedule: newSchedule(Steady(rate, 0, int64(clients)), int64(clients))}
	ph.end = start + ph.schedule.length.Microseconds()
	return ph
}

// openAtRate starts each attempt when it is due, however long those before it take.
func (r *run) openAtRate(ph *phase, members []*member, attempt func(m *member, due int64)) {
	var attempts sync.WaitGroup
	r.pacer.pace(ph, func(from, to int64) {
		for n := from; n < to; n++ {
			if m := members[n]; m != nil {
				attempts.Go(func() { attempt(m, ph.dueAt(n)) })
			}
		}
	})
	attempts.Wait()
}

// blame names the client in its error, if the user has said who the clients are.
func (r *run) blame(m *member, err error) error {
	_, unreachable := errors.AsType[*client.UnreachableError](err)
	if err == nil || !m.group.hasIdentity() || unreachable && m.certificate == nil || exit.BySignal(err) {
		return err
	}
	failure := explain.Failure(err)
	// It gives no user name, since in a row with shifted cells that may be the password.
	failure.Err = fmt.Errorf("%s: %w", m.group.placeOf(m.number), failure.Err)
	if failure.Code == exit.Rejected && m.group.Credentials != nil {
		failure.Hint = "check that row; mqtk bench conn with the same file names all rows that the broker refuses"
	}
	return failure
}

func (r *run) connect(ctx context.Context, m *member) (err error) {
	defer func() { err = r.blame(m, err) }()
	m.client, err = client.Connect(ctx, r.optionsOf(m))
	_, m.refused = errors.AsType[*client.RejectedError](err)
	m.mayHaveSession = !m.refused && (err == nil || r.connected.Load() > 0)
	if err != nil {
		return err
	}
	r.version.Store(uint32(m.client.Connection().Limits.Version))
	r.noteConnected()
	m.joined.Store(true)

	ctx, cancel := context.WithTimeoutCause(ctx, r.base.Timeout, exit.Lost.Errorf("the broker sent no SUBACK within %v", r.base.Timeout))
	defer cancel()
	if err := m.client.Flush(ctx); err != nil {
		return err
	}
	for _, s := range m.client.Subscriptions() {
		if s.Granted < s.QoS {
			r.warn(fmt.Sprintf("the broker granted the subscribers QoS %d, not %d", s.Granted, s.QoS))
		}
	}
	return nil
}

// inParallel calls do for each number below n, and starts no more after an error.
func inParallel(n int, do func(i int) error) error {
	var next atomic.Int64
	var first atomic.Pointer[error]
	var workers sync.WaitGroup
	for range min(n, maxParallel) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < int64(n) && first.Load() == nil; i = next.Add(1) - 1 {
				if err := do(int(i)); err != nil {
					first.CompareAndSwap(nil, &err)
				}
			}
		})
	}
	workers.Wait()
	if first.Load() != nil {
		return *first.Load()
	}
	return nil
}
