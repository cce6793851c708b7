package load

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
)

// catchUpTime is how long after its last message was due a publisher may go on sending.
const catchUpTime = time.Second

// sending is the goroutines that publish and pace.
type sending struct {
	workers   sync.WaitGroup
	active    atomic.Int64          // publishers that still send, and groups with a storm to come
	waiting   atomic.Int64          // publishers that still send, or wait for the broker's confirmations
	err       atomic.Pointer[error] // the first failure
	confirmed atomic.Int64          // when the latest publisher had everything confirmed
}

func (r *run) startSending(start int64) *sending {
	s := new(sending)
	for i := range r.plan.Groups {
		g := &r.plan.Groups[i]
		r.measured = append(r.measured, nil)
		if g.Publish != nil {
			phases := r.phases(g.Publish, start)
			r.measured[i] = phases[1]
			if r.lacksStamp(g) {
				phases = phases[1:]
			}
			s.startGroup(r, i, phases)
		}
		if len(g.Storms) > 0 {
			s.active.Add(1)
			s.workers.Go(func() {
				defer s.active.Add(-1)
				r.storms(start+r.plan.Warmup.Microseconds(), i)
			})
		}
	}
	return s
}

func (s *sending) startGroup(r *run, group int, phases []*phase) {
	members := r.byGroup[group]
	composers := r.newComposers(&r.plan.Groups[group])
	for _, m := range members {
		if m != nil {
			s.active.Add(1)
			s.waiting.Add(1)
			s.workers.Add(1)
			m.publisher.sending = s
			m.publisher.phases = phases
			m.publisher.composers = composers
		}
	}
	s.workers.Go(func() {
		for _, ph := range phases {
			r.pacer.wakePublishers(ph, members)
		}
	})
}

// finish is called once for each publisher, when it sends no more.
func (s *sending) finish(p *publisher, err error) {
	defer s.workers.Done()
	countDown := func(publishers *atomic.Int64) {
		if publishers.Add(-1) == 0 {
			p.run.nudge()
		}
	}
	defer countDown(&s.waiting)
	countDown(&s.active)
	if err == nil {
		err = p.client.Flush(context.Background()) // closing the client ends it
	}
	if err == nil {
		s.confirmed.Store(p.run.clock.now())
	} else if !errors.Is(err, client.ErrClosed) {
		err = p.run.blame(p.member, err)
		s.err.CompareAndSwap(nil, &err)
	}
}

func (s *sending) failure() error {
	if err := s.err.Load(); err != nil {
		return *err
	}
	return nil
}

// plannedEnd is when the last group's time is over, or 0 if a group goes on until it has sent its count.
func (r *run) plannedEnd() (end int64) {
	for i, ph := range r.measured {
		if storms := r.plan.Groups[i].Storms; len(storms) > 0 {
			end = max(end, r.meter.epoch+storms[len(storms)-1].Microseconds())
		}
		if ph == nil {
			continue
		}
		p := r.plan.Groups[i].Publish
		endsByCount := ph.end == 0 || p.Count > 0 && p.Duration == 0
		if endsByCount {
			return 0
		}
		end = max(end, ph.end, ph.start+p.Duration.Microseconds())
	}
	return end
}

// awaitSending returns when all is sent, or the time is over. A run that ends by its
// count has no such time, so it fails when the broker takes nothing more.
// An outage puts the end off, so that publishers can send what fell due in it.
func (r *run) awaitSending(ctx context.Context, s *sending) error {
	end := r.plannedEnd()
	quiet := r.quietFor(r.plan.Drain)
	var stalled, deserted bool
	err := r.waitUntil(ctx, "sending", func() bool {
		now, isQuiet := r.clock.now(), quiet()
		allBack, inOutage := r.meter.outagesEnd()
		deserted = inOutage && isQuiet && now > r.lastDue()
		stalled = !inOutage && end == 0 && isQuiet && r.blockedFor(r.plan.Drain)
		timeIsOver := !inOutage && end > 0 && now > max(end, allBack)+catchUpTime.Microseconds()
		return deserted || stalled || timeIsOver || s.active.Load() == 0 || s.failure() != nil
	})
	switch {
	case deserted:
		return r.giveUpOnAway()
	case stalled:
		return exit.Lost.Errorf("the broker took nothing for %v", r.plan.Drain).WithHint("--drain waits longer")
	}
	return err
}

// blockedFor reports whether a publisher has been stuck in one batch for d.
// A publisher that has nothing due is quiet too, but not blocked.
func (r *run) blockedFor(d time.Duration) bool {
	longAgo := r.clock.now() - d.Microseconds()
	return slices.ContainsFunc(r.members, func(m *member) bool {
		if m.publisher == nil {
			return false
		}
		due := m.publisher.batchDue.Load()
		return due > 0 && due < longAgo
	})
}

// endSending frees the publishers that still wait for the broker, and reports what that left undone.
func (r *run) endSending(s *sending, err error) error {
	if s.waiting.Load() > 0 {
		r.countDrops()
		r.closeAll(func(m *member) bool { return m.publisher != nil })
	}
	s.workers.Wait()
	r.lastConfirmed = s.confirmed.Load()
	var unconfirmed int64
	for _, m := range r.members {
		if m.publisher != nil {
			tally := m.client.Tally()
			unconfirmed += tally.Unconfirmed()
			if r.reconnects() { // what QoS 0 loses in a reconnect is a result, and no failure
				unconfirmed -= tally.Doubtful
			}
			r.waited += m.client.Waited()
		}
	}
	switch {
	case unconfirmed == 0:
		return err
	case err != nil:
		return fmt.Errorf("%w; %s unconfirmed", err, output.Count(unconfirmed, "message"))
	}
	r.result.Errors["not confirmed within the drain"] = unconfirmed
	failure := exit.Lost.Errorf("the broker left %s unconfirmed for %v", output.Count(unconfirmed, "message"), r.plan.Drain)
	return &shortfallError{failure.WithHint("--drain waits longer")}
}
