package load

import (
	"cmp"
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

const (
	// catchUpTime is how long after its last message was due a publisher may go on sending.
	catchUpTime = time.Second
	// abortGrace is how long a run that was cut short waits for what is on its way.
	abortGrace = time.Second
)

// phases returns a group's warm-up, if there is one, and its measured part.
func (r *run) phases(p *Publishing, start int64) []*phase {
	epoch := start + r.plan.Warmup.Microseconds()
	warm := &phase{mark: r.warmMark, start: start, end: epoch}
	measured := &phase{mark: r.mark, measured: true, start: epoch, count: p.Count}
	if len(p.Stages) > 0 {
		rate := cmp.Or(p.Stages[0].From, p.Stages[0].To)
		warm.schedule, measured.schedule = newSchedule([]Stage{{r.plan.Warmup, rate, rate}}, 0), newSchedule(p.Stages, p.Count)
		measured.end = epoch + measured.schedule.length.Microseconds()
	} else if p.Duration > 0 {
		measured.end = epoch + p.Duration.Microseconds()
	}
	return []*phase{warm, measured}
}

// sending is the publishers' goroutines.
type sending struct {
	workers         sync.WaitGroup
	active, waiting atomic.Int64 // still sending; not yet confirmed
	err             atomic.Pointer[error]
	confirmed       atomic.Int64 // when the last of them was
}

func (r *run) startSending(start int64) *sending {
	s := new(sending)
	for i, g := range r.plan.Groups {
		if r.measured = append(r.measured, nil); g.Publish == nil {
			continue
		}
		phases := r.phases(g.Publish, start)
		if r.measured[i] = phases[1]; phases[1].schedule != nil {
			s.workers.Go(func() {
				for _, ph := range phases {
					r.wakePublishers(ph, r.publishers[i])
				}
			})
		}
		for _, p := range r.publishers[i] {
			if p != nil {
				s.active.Add(1)
				s.waiting.Add(1)
				s.workers.Go(func() { s.serve(p, phases) })
			}
		}
	}
	return s
}

func (s *sending) serve(p *publisher, phases []*phase) {
	defer s.waiting.Add(-1)
	err := p.publish(phases)
	if s.active.Add(-1); err == nil {
		err = p.client.Flush(context.Background()) // closing the client ends it
	}
	if err == nil {
		s.confirmed.Store(p.run.clock.now())
	} else if !errors.Is(err, client.ErrClosed) {
		s.err.CompareAndSwap(nil, &err)
	}
}

func (s *sending) failure() error {
	if err := s.err.Load(); err != nil {
		return *err
	}
	return nil
}

// plannedEnd is when the last group's time is over, or 0 if one goes on until it has sent its count.
func (r *run) plannedEnd() (end int64) {
	for i, ph := range r.measured {
		if ph == nil {
			continue
		}
		p := r.plan.Groups[i].Publish
		if ph.end == 0 || p.Count > 0 && p.Duration == 0 {
			return 0
		}
		end = max(end, ph.end, ph.start+p.Duration.Microseconds())
	}
	return end
}

// awaitSending returns when all is sent, or its time is over. A count has no
// such time, so there a broker that takes nothing more ends it.
func (r *run) awaitSending(ctx context.Context, s *sending) error {
	end, quiet, stalled := r.plannedEnd(), r.quietFor(r.plan.Drain), false
	err := r.waitUntil(ctx, "sending", func() bool {
		stalled = end == 0 && quiet() && r.blockedFor(r.plan.Drain)
		return stalled || s.active.Load() == 0 || s.failure() != nil || end > 0 && r.clock.now() > end+catchUpTime.Microseconds()
	})
	if stalled {
		return exit.Lost.Errorf("the broker took nothing for %v", r.plan.Drain).WithHint("--drain waits longer")
	}
	return err
}

// blockedFor tells a publisher that cannot send from one that has nothing due.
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

// exchange publishes, and waits for the acknowledgements and the deliveries.
func (r *run) exchange(ctx context.Context) error {
	start, err := r.awaitStart(ctx)
	if err != nil {
		return err
	}
	epoch := start + r.plan.Warmup.Microseconds()
	r.meter.start(epoch)
	s := r.startSending(start)
	err = r.waitUntil(ctx, "warming up", func() bool { return r.clock.now() >= epoch || s.failure() != nil })

	usage := r.startCPUUsage()
	if err == nil {
		err = r.awaitSending(ctx, s)
	}
	r.stopSending()
	usage.stop()

	// What was cut short gets one more moment, so that a message on its way is not called lost.
	if err = cmp.Or(err, s.failure()); err == nil {
		err = r.drain(ctx, s, r.plan.Drain)
	}
	if err != nil {
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortGrace)
		defer cancel()
		if r.drain(grace, s, abortGrace) != nil && r.plan.Settings.Subscribers > 0 {
			r.warn("the run was cut short, so messages that were still on their way count as lost")
		}
	}
	err = cmp.Or(err, s.failure(), r.firstLoss())
	return r.endSending(s, err)
}

// drain waits until all is confirmed and delivered, or nothing has moved for a while.
func (r *run) drain(ctx context.Context, s *sending, patience time.Duration) error {
	quiet := r.quietFor(patience)
	err := r.waitUntil(ctx, "draining", func() bool { return s.waiting.Load() == 0 || quiet() })
	if err != nil || s.active.Load() > 0 {
		return err
	}
	expected, known := r.expected()
	return r.waitUntil(ctx, "draining", func() bool {
		return len(r.audiences) == 0 || known && r.meter.counts().Received >= expected || quiet() && r.clock.now() > r.lastDue()
	})
}

// lastDue is when the other shards' schedules end. For a run in one piece, they are over.
func (r *run) lastDue() (moment int64) {
	for _, ph := range r.measured {
		if ph != nil && r.plan.Shard.Of > 1 {
			moment = max(moment, ph.end)
		}
	}
	return moment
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
			unconfirmed += m.client.Tally().Unconfirmed()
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
	return &shortfallError{exit.Lost.Errorf("the broker left %s unconfirmed for %v", output.Count(unconfirmed, "message"), r.plan.Drain).WithHint("--drain waits longer")}
}

// listen is the run of mode Sub. Without a count or a duration, it ends when the messages do.
func (r *run) listen(ctx context.Context) error {
	if _, err := r.awaitStart(ctx); err != nil {
		return err
	}
	if len(r.audiences) == 0 {
		r.warn("this shard has no subscriber; give --subs one for each shard")
		return nil
	}
	plan, start, usage := r.plan, time.Now(), r.startCPUUsage()
	over := func() bool { return plan.Duration > 0 && time.Since(start) >= plan.Duration }
	err := r.waitUntil(ctx, "waiting for messages", func() bool { return over() || r.meter.counts().Received > 0 })
	if r.meter.counts().Received > 0 { // the wait is no part of the load
		usage = r.startCPUUsage()
	}
	quiet := r.quietFor(plan.Drain)
	if err == nil {
		err = r.waitUntil(ctx, "receiving", func() bool {
			return over() || plan.Count > 0 && r.meter.counts().Received >= plan.Count*int64(len(r.audiences)) || plan.Duration == 0 && quiet()
		})
	}
	if usage.stop(); exit.BySignal(err) && plan.Count == 0 {
		return nil
	}
	return cmp.Or(err, r.firstLoss())
}
