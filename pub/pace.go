package pub

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/cli"
)

// mostBehind is how much time a pace makes up for. After a longer stall, it goes on from where it is, with no burst.
const mostBehind = 50 * time.Millisecond

// pace says when messages go. The zero value sends each at once, one time.
type pace struct {
	rate, speed float64
	repeat      int64
	repeatDelay time.Duration

	next     time.Time // by the rate
	replayed time.Time // when the replay had the last message due
	recorded time.Time // and that message's time in the recording
}

func (p *pace) flags() []*cli.Flag {
	return []*cli.Flag{
		{Name: "rate", Arg: "R", Set: cli.Rate(&p.rate), Help: "at most this many messages a second, as in 100, 10k or 30/m"},
		{Name: "replay", Set: p.setSpeed, Help: "with --json: keep the recording's timing; --replay=2 is twice as fast"},
		{Name: "repeat", Arg: "N", Set: cli.Number(&p.repeat, 1, 1<<62), Rare: true, Help: "send the one message N times"},
		{Name: "repeat-delay", Arg: "SECS", Set: cli.Duration(&p.repeatDelay), Rare: true, Help: "with this long between them"},
	}
}

func (p *pace) setSpeed(value string) (err error) {
	if value == "true" { // the flag alone
		value = "1"
	}
	p.speed, err = strconv.ParseFloat(strings.TrimSuffix(value, "x"), 64)
	inRange := p.speed >= 1e-3 && p.speed <= 1e9 // which NaN is not
	if err != nil || !inRange {
		return errors.New("it must be a speed such as 2 or 0.5")
	}
	return nil
}

// await returns when a message may go. recorded is its time in the recording.
func (p *pace) await(ctx context.Context, to outlet, recorded time.Time) error {
	if p.rate == 0 && p.speed == 0 {
		return nil
	}
	now := time.Now()
	return pause(ctx, to, p.schedule(now, recorded).Sub(now))
}

// schedule returns when the next message is due. A replay goes by the gap to
// the message before, so a clock that was set back costs one gap, and brings no flood.
func (p *pace) schedule(now, recorded time.Time) time.Time {
	if p.speed > 0 {
		if p.replayed.IsZero() {
			p.replayed = now
			p.recorded = recorded
		}
		gap := min(float64(max(recorded.Sub(p.recorded), 0))/p.speed, 1<<62)
		p.replayed = p.replayed.Add(time.Duration(gap))
		p.recorded = recorded
	}
	due := p.next
	if p.replayed.After(due) {
		due = p.replayed
	}
	if stall := now.Sub(due); stall > mostBehind {
		due = now
		if p.speed > 0 {
			p.replayed = p.replayed.Add(stall)
		}
	}
	if p.rate > 0 {
		p.next = due.Add(time.Duration(float64(time.Second) / p.rate))
	}
	return due
}

// pause ends the batch first, so that nothing waits in a buffer meanwhile.
func pause(ctx context.Context, to outlet, d time.Duration) error {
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
