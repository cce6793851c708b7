package load

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/explain"
)

// holdConnections is the run of mode Conn: it opens the connections at the rate, and holds them.
func (r *run) holdConnections(ctx context.Context) error {
	start, err := r.awaitStart(ctx)
	if err != nil {
		return err
	}
	r.meter.start(start)
	defer context.AfterFunc(ctx, r.stopSending)()
	usage := r.startCPUUsage()
	defer usage.stop()

	var firstErr atomic.Pointer[error]
	// With a rate, latency counts from when the attempt was due.
	attempt := func(m *member, due int64) {
		r.meter.addSent(1, due, r.clock.now())
		err := r.connect(ctx, m)
		switch {
		case m.client != nil:
			r.meter.addArrivals(&arrivals{at: r.clock.now(), fresh: []sameDue{{due, 1}}})
		case ctx.Err() == nil:
			r.countError(err)
			firstErr.CompareAndSwap(nil, &err)
		}
	}
	_ = r.showProgressDuring("connecting", func() error {
		if rate := r.plan.Settings.Rate; rate > 0 {
			r.openAtRate(start, rate, attempt)
			return nil
		}
		return inParallel(len(r.members), func(i int) error {
			attempt(r.members[i], r.clock.now())
			return ctx.Err()
		})
	})

	held := time.Now()
	err = r.waitUntil(ctx, "holding", func() bool { return time.Since(held) >= r.plan.Duration || r.allEnded() })
	err = cmp.Or(err, context.Cause(ctx))
	if err != nil {
		return err
	}
	r.countDrops()
	if r.result.Dropped > 0 {
		return &shortfallError{exit.Lost.Errorf("%d of %d connections were dropped", r.result.Dropped, r.connected.Load())}
	}
	if first := firstErr.Load(); first != nil {
		failure := explain.Failure(*first)
		failed := int64(len(r.members)) - r.connected.Load()
		failure.Err = fmt.Errorf("%d of %d connections failed; the first: %w", failed, len(r.members), failure.Err)
		return &shortfallError{failure}
	}
	return nil
}

func (r *run) openAtRate(start int64, rate float64, attempt func(m *member, due int64)) {
	clients := int64(r.plan.Groups[0].Clients)
	shard := r.plan.Shard
	ph := &phase{measured: true, start: start, schedule: newSchedule(Steady(rate, 0, clients), clients)}
	ph.end = start + ph.schedule.length.Microseconds()
	r.measured = []*phase{ph}
	var attempts sync.WaitGroup
	r.pacer.pace(ph, func(from, to int64) {
		for n := from; n < to; n++ {
			if shard.has(int(n)) {
				attempts.Go(func() { attempt(r.members[int(n)/shard.Of], ph.dueAt(n)) })
			}
		}
	})
	attempts.Wait()
}

func (r *run) allEnded() bool {
	for _, m := range r.members {
		if m.client != nil && !m.hasEnded() {
			return false
		}
	}
	return true
}
