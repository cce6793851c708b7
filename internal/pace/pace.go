// Package pace says when messages go: at a rate, or with the timing of a recording.
package pace

import (
	"context"
	"time"
)

// mostBehind is how much time a pace makes up for. After a longer stall, it goes on from where it is, with no burst.
const mostBehind = 50 * time.Millisecond

// Batcher holds messages back until Send.
type Batcher interface{ Send() error }

// Pace is the timing of a stream. The zero value lets each message go at once.
type Pace struct {
	Rate  float64 // the most messages a second
	Speed float64 // of a replay, where 1 keeps the recorded gaps

	next     time.Time // by the rate
	replayed time.Time // when the replay had the last message due
	recorded time.Time // and that message's time in the recording
}

// Await returns when a message may go. recorded is its time in the recording.
func (p *Pace) Await(ctx context.Context, to Batcher, recorded time.Time) error {
	if p.Rate == 0 && p.Speed == 0 {
		return nil
	}
	now := time.Now()
	return Pause(ctx, to, p.schedule(now, recorded).Sub(now))
}

// schedule returns when the next message is due. A replay goes by the gap to
// the message before, so a clock that was set back costs one gap, and brings no flood.
func (p *Pace) schedule(now, recorded time.Time) time.Time {
	if p.Speed > 0 {
		if p.replayed.IsZero() {
			p.replayed = now
			p.recorded = recorded
		}
		gap := min(float64(max(recorded.Sub(p.recorded), 0))/p.Speed, 1<<62)
		p.replayed = p.replayed.Add(time.Duration(gap))
		p.recorded = recorded
	}
	due := p.next
	if p.replayed.After(due) {
		due = p.replayed
	}
	if stall := now.Sub(due); stall > mostBehind {
		due = now
		if p.Speed > 0 {
			p.replayed = p.replayed.Add(stall)
		}
	}
	if p.Rate > 0 {
		p.next = due.Add(time.Duration(float64(time.Second) / p.Rate))
	}
	return due
}

// Pause ends the batch first, so that nothing waits in a buffer meanwhile.
func Pause(ctx context.Context, to Batcher, d time.Duration) error {
	if d <= 0 {
		return context.Cause(ctx)
	}
	timer := time.After(d)
	if err := to.Send(); err != nil {
		return err
	}
	select {
	case <-timer:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
