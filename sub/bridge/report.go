package bridge

import (
	"errors"
	"fmt"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/state"
)

// totals adds up what both ends have sent.
func (b *bridge) totals() state.Tally {
	x, y := b.source.tally(), b.destination.tally()
	return state.Tally{Confirmed: x.Confirmed + y.Confirmed, Refused: x.Refused + y.Refused, Expired: x.Expired + y.Expired}
}

// waiting counts the messages that were taken, and whose fate is open.
func (b *bridge) waiting() int64 {
	t := b.totals()
	return max(0, b.spooled.Load()-t.Confirmed-t.Refused-t.Expired)
}

// showProgress keeps a line on a terminal until no more messages are to be taken.
func (b *bridge) showProgress() {
	defer b.streams.Progress("")
	condition := func(e *end) string {
		if e.outage() != nil {
			return e.name + " away"
		}
		return e.name + " up"
	}
	for {
		select {
		case <-b.ending.Done():
			return
		case <-time.After(500 * time.Millisecond):
		}
		for _, l := range b.lanes {
			if c := l.to.client.Load(); c != nil {
				c.Prove()
			}
		}
		b.streams.Progress(fmt.Sprintf("forwarded %d, waiting %d; %s, %s", b.totals().Confirmed, b.waiting(), condition(b.source), condition(b.destination)))
	}
}

// report prints the totals, and returns nil if the run has ended as the user asked, and all that was taken is safe.
func (b *bridge) report(cause, endErr error) error {
	t := b.totals()
	waiting := b.waiting()
	aside := b.rejected.Load()
	text := "forwarded " + output.Count(t.Confirmed, "message")
	if b.stored != nil {
		aside += t.Refused
		waiting = b.onDisk()
	}
	if aside > 0 {
		text += fmt.Sprintf(", set %d aside", aside)
	}
	if t.Expired > 0 {
		text += fmt.Sprintf(", %d expired on the way", t.Expired)
	}
	switch {
	case waiting > 0 && b.stored != nil:
		text += fmt.Sprintf(", %d waiting in session %q", waiting, b.stored.Name)
	case waiting > 0:
		text += fmt.Sprintf(", %d unconfirmed", waiting)
	}

	switch {
	case exit.BySignal(cause) && (waiting == 0 || b.stored != nil):
		cause = nil
	case errors.Is(cause, errFeedsItself):
		return errFeedsItself
	case !errors.Is(cause, errFinished):
	case endErr == nil && aside > 0:
		cause = exit.Refused.Errorf("not every message could be forwarded").WithHint("they are in " + b.stored.AsidePath())
	default:
		cause = endErr
	}
	if cause == nil {
		b.streams.Note(text)
		return nil
	}
	failure := exit.From(cause)
	return failure.Code.Errorf("%w; %s", failure.Err, text).WithHint(failure.Hint)
}

func (b *bridge) onDisk() (messages int64) {
	for _, s := range b.stored.Ends() {
		n, _ := s.Unsent() // a store that has failed is the cause already
		messages += n
	}
	return messages
}
