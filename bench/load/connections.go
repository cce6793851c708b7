package load

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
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
			ph := connectPhase(start, rate, r.plan.Groups[0].Clients)
			ph.measured = true
			r.measured = []*phase{ph}
			r.openAtRate(ph, r.byGroup[0], attempt)
			return nil
		}
		return inParallel(len(r.members), func(i int) error {
			attempt(r.members[i], r.clock.now())
			return ctx.Err()
		})
	})

	r.warnOfRefusedRows(slices.DeleteFunc(slices.Clone(r.members), func(m *member) bool { return !m.refused }))

	if err := r.hold(ctx); err != nil {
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

// pingAll finds the connections of a broker that has frozen. To TCP they look like any other.
func (r *run) pingAll(ctx context.Context) error {
	answered := map[*member]func() bool{}
	for _, m := range r.members {
		if m.client != nil && !m.finished {
			answered[m] = m.client.SendPing()
		}
	}
	lastAnswer := time.Now()
	err := r.waitUntil(ctx, "pinging", func() bool {
		for m, hasAnswered := range answered {
			// One that has lost its connection meanwhile is counted for that.
			if hasAnswered() || m.hasEnded() || r.meter.isAway(&m.presence) {
				delete(answered, m)
				lastAnswer = time.Now()
			}
		}
		return len(answered) == 0 || time.Since(lastAnswer) >= r.plan.Drain
	})
	if err != nil {
		return err
	}
	for range answered {
		r.result.Dropped++
		r.countError(fmt.Errorf("dropped: no answer to a ping within %v", r.plan.Drain))
	}
	r.closeAll(func(m *member) bool { return answered[m] != nil })
	return nil
}

// hold keeps the connections for the duration, and then makes sure that they are alive.
func (r *run) hold(ctx context.Context) error {
	held := time.Now()
	churning := r.startChurn(r.clock.now())
	err := r.waitUntil(ctx, "holding", func() bool { return time.Since(held) >= r.plan.Duration || r.allEnded() })
	r.stopSending()
	churning.Wait()
	if err := cmp.Or(err, context.Cause(ctx)); err != nil {
		return err
	}

	// Those that stay away are counted as dropped, which the caller reports.
	_ = r.awaitComebacks(ctx)
	if err := r.pingAll(ctx); err != nil {
		return err
	}
	_ = r.awaitComebacks(ctx)
	return context.Cause(ctx)
}

// warnOfRefusedRows names the lines, so that one run finds every wrong password.
func (r *run) warnOfRefusedRows(refused []*member) {
	const mostLines = 20
	rows := r.plan.Groups[0].Credentials
	if rows == nil || len(refused) == 0 {
		return
	}
	slices.SortFunc(refused, func(a, b *member) int { return a.number - b.number })
	var lines []string
	for _, m := range refused[:min(len(refused), mostLines)] {
		lines = append(lines, strconv.Itoa(rows.Rows[m.number].Line))
	}
	if len(refused) > mostLines {
		lines = append(lines, fmt.Sprintf("%d more", len(refused)-mostLines))
	}
	noun := "the row on line"
	if len(refused) > 1 {
		noun = "the rows on lines"
	}
	r.warn(fmt.Sprintf("the broker refused %s %s of %s", noun, output.And(lines), rows.Path))
}

func (r *run) allEnded() bool {
	for _, m := range r.members {
		if m.client != nil && !m.hasEnded() {
			return false
		}
	}
	return true
}
