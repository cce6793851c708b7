package load

import (
	"cmp"
	"context"
	"time"
)

// abortGrace is how long a run that was cut short waits for messages on their way.
const abortGrace = time.Second

// exchange publishes, and waits for the acknowledgements and the deliveries.
func (r *run) exchange(ctx context.Context) error {
	start, err := r.awaitStart(ctx)
	if err != nil {
		return err
	}
	epoch := start + r.plan.Warmup.Microseconds()
	r.meter.start(epoch)
	s := r.startSending(start)
	churning := r.startChurn(epoch)
	err = r.waitUntil(ctx, "warming up", func() bool { return r.clock.now() >= epoch || s.failure() != nil })

	usage := r.startCPUUsage()
	if err == nil {
		err = r.awaitSending(ctx, s)
	}
	r.stopSending()
	for _, m := range r.members {
		if m.publisher != nil {
			m.publisher.wake() // one that is away must finish too
		}
	}
	churning.Wait()
	usage.stop()

	err = cmp.Or(err, s.failure())
	if err == nil {
		err = r.awaitComebacks(ctx)
	}
	if err == nil {
		err = r.drain(ctx, s, r.plan.Drain)
	}
	if err == nil { // the broker may have dropped some during the drain
		err = r.awaitComebacks(ctx)
	}
	if err != nil {
		// Wait one more moment, so that a message on its way is not called lost.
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
		allArrived := known && r.meter.counts().Received >= expected
		return len(r.audiences) == 0 || allArrived || quiet() && (r.plan.Shard.Of == 1 || r.clock.now() > r.lastDue())
	})
}

// lastDue is when the schedules end, those of other shards too.
func (r *run) lastDue() (moment int64) {
	for _, ph := range r.measured {
		if ph != nil {
			moment = max(moment, ph.end)
		}
	}
	return moment
}
