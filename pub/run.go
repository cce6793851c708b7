package pub

import (
	"cmp"
	"context"
	"fmt"

	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/state"
)

// publisher is one run of pub.
type publisher struct {
	*options
	streams  *output.Streams
	narrator *explain.Narrator
	stored   *connect.Stored // may be nil
}

// run returns nil only if the input has ended and all of it is confirmed.
func (p *publisher) run(ctx context.Context, input feed) error {
	var earlier int64 // messages that other runs left, which go first
	if p.stored != nil {
		var err error
		earlier, err = p.stored.Unsent()
		if err != nil {
			return err
		}
	}
	if p.input.isSingle() && p.message.QoS == 0 && earlier == 0 {
		p.client.Policy.Reconnect = 0 // the one message would not be sent again
	}

	delivery := &connect.Delivery{Options: p.client, Input: func(c *client.Client) error {
		to := &batcher{client: c, lasting: !p.input.isStream()}
		err := input(ctx, to)
		return cmp.Or(to.handOver(), err)
	}}
	err := p.stored.Deliver(ctx, delivery)
	if err == nil {
		return nil
	}
	failure := p.narrator.Failure(err)
	if !delivery.Connected {
		return p.unconnected(failure)
	}

	tally := delivery.Tally
	earlier -= tally.Expired
	if tally.Confirmed >= earlier { // so that the counts say how far this input got
		tally.Accepted -= earlier
		tally.Confirmed -= earlier
	}
	return p.stored.WithUnsent(withCounts(failure, tally, !p.input.isSingle()))
}

// unconnected adds to a failure that came before any message was taken.
func (p *publisher) unconnected(failure *exit.Error) *exit.Error {
	switch {
	case failure.Code == exit.TimedOut && p.input.isStream():
		return failure.Code.Errorf("%w before a broker answered; 0 messages confirmed, and all of the input is unconfirmed", failure.Err)
	case failure.Code == exit.TimedOut:
		return failure.Code.Errorf("%w before a broker answered; %s unconfirmed", failure.Err, output.Count(max(1, p.input.repeat), "message"))
	case p.stored != nil && failure.Code == exit.Unreachable:
		return failure.WithHint("nothing was stored; with --queue, messages wait on disk for the broker")
	}
	return failure
}

// withCounts adds how far pub got, where that is not plain from the failure.
func withCounts(failure *exit.Error, t state.Tally, stream bool) *exit.Error {
	if failure.Code == exit.Lost && failure.Hint == "" && t.Doubtful > 0 && t.Confirmed == 0 {
		failure = failure.WithHint(explain.HangUpHint)
	}
	var counts string
	switch {
	case failure.Code == exit.Usage:
		counts = output.Count(t.Confirmed, "message") + " sent before it"
	case failure.Code == exit.Refused && !stream:
		return failure
	case t.Refused > 0:
		counts = fmt.Sprintf("%s refused, %d confirmed, %d unconfirmed", output.Count(t.Refused, "message"), t.Confirmed, t.Unconfirmed())
	default:
		counts = fmt.Sprintf("%s unconfirmed, %d confirmed", output.Count(t.Unconfirmed(), "message"), t.Confirmed)
	}
	return failure.Code.Errorf("%w; %s", failure.Err, counts).WithHint(failure.Hint)
}
