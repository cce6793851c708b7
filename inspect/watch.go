package inspect

import (
	"context"
	"errors"
	"fmt"
	"time"

	"mqtk/internal/output"
)

// watch is mqtk inspect keepalive --watch, for which Ctrl-C is the normal end.
func (l *inspector) watch() error {
	p, err := l.connectFirst()
	if err != nil {
		return err
	}
	facts := l.recordKeepAlive(p)
	defer l.watchPauses(p.limits.KeepAlive)()
	opened := time.Now()
	interval := l.interval
	if k := p.limits.KeepAlive; k > 0 {
		interval = min(interval, k)
	}
	end := l.pingUntilEnd(p, facts, interval)
	l.ctx = context.WithoutCancel(l.ctx)
	if _, closed := errors.AsType[*closedError](end); end != nil && !closed {
		if output.IsClosedPipe(end) {
			return nil
		}
		return output.WriteFailure(end)
	}
	l.record(askPing, judgePings(p, facts, end))
	switch open := time.Since(opened); {
	case end != nil:
		l.record(askHold, judgeHold(end, opened))
	case p.limits.KeepAlive == 0:
		l.record(askHold, skipFor(errNoKeepAlive))
	case facts.Answered < facts.Sent:
		l.record(askHold, skipFor(errHalfOpen))
	case open <= p.limits.Silence():
		l.record(askHold, skip.because("the watch ended before 1.5 K"))
	default:
		l.record(askHold, pass.because("open for %s", output.Span(open)))
	}
	return nil
}

// pingUntilEnd returns how the connection ended, if it did.
func (l *inspector) pingUntilEnd(p *rawConn, facts *keepAliveFacts, interval time.Duration) (end error) {
	pings := &pinger{conn: p, facts: facts, onResult: l.printPing}
	defer pings.countUnanswered()
	for sent := 1; end == nil; sent++ {
		pings.send()
		if sent == l.count {
			break
		}
		end = pings.listen(interval)
	}
	// The last answer is awaited after Ctrl-C too: one that was lost earlier shows only then.
	if interrupted := p.ctx.Err() != nil; end != nil && !interrupted {
		return end
	}
	p.ctx = context.WithoutCancel(p.ctx)
	return pings.awaitPending()
}

// printPing writes to stderr when stdout is kept for JSON.
func (l *inspector) printPing(n int, result output.Cell) error {
	to := l.streams.Out
	if l.json {
		to = l.streams.Err
	}
	_, err := fmt.Fprintf(to, "%s ping %d: %s\n", to.Paint(output.Faint, time.Now().Format(time.TimeOnly)), n, to.Paint(result.Style, result.Text))
	return err
}
