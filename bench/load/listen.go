package load

import (
	"cmp"
	"context"
	"time"

	"mqtk/internal/exit"
)

// listen is the run of mode Sub. Without a count or a duration, it ends when messages stop coming.
func (r *run) listen(ctx context.Context) error {
	if _, err := r.awaitStart(ctx); err != nil {
		return err
	}
	if len(r.audiences) == 0 {
		r.warn("this shard has no subscriber; give --subs one for each shard")
		return nil
	}
	plan := r.plan
	start := time.Now()
	usage := r.startCPUUsage()
	churning := r.startChurn(r.clock.now())
	over := func() bool { return plan.Duration > 0 && time.Since(start) >= plan.Duration }
	err := r.waitUntil(ctx, "waiting for messages", func() bool { return over() || r.meter.counts().Received > 0 })
	if r.meter.counts().Received > 0 { // the wait is no part of the load
		usage = r.startCPUUsage()
	}
	quiet := r.quietFor(plan.Drain)
	if err == nil {
		err = r.waitUntil(ctx, "receiving", func() bool {
			allArrived := plan.Count > 0 && r.meter.counts().Received >= plan.Count*int64(len(r.audiences))
			return over() || allArrived || plan.Duration == 0 && quiet()
		})
	}
	usage.stop()
	r.stopSending()
	churning.Wait()
	if err == nil {
		err = r.awaitComebacks(ctx)
	}
	if exit.BySignal(err) && plan.Count == 0 {
		return nil
	}
	return cmp.Or(err, r.firstLoss())
}
