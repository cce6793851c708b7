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

	c, err := client.Connect(ctx, p.client)
	if err != nil {
		failure := p.narrator.Failure(err)
		if p.stored != nil && failure.Code == exit.Unreachable {
			return failure.WithHint("nothing was stored; with --queue, messages wait on disk for the broker")
		}
		return failure
	}
	err = c.PublishFrom(ctx, func() error { return p.publish(ctx, c, input) })
	if err == nil {
		return nil
	}

	tally := c.Tally()
	if tally.Confirmed >= earlier { // so that the counts say how far this input got
		tally.Accepted -= earlier
		tally.Confirmed -= earlier
	}
	return p.stored.WithUnsent(withCounts(p.narrator.Failure(err), tally, !p.input.isSingle()))
}

// publish gives c what earlier runs left unsent, and then the input.
func (p *publisher) publish(ctx context.Context, c *client.Client, input feed) error {
	if p.stored != nil {
		if _, err := p.stored.SendOutbox(ctx, c, p.stored.OutboxStart()); err != nil {
			return fmt.Errorf("%w; the outbox comes first, so no new input was taken", err)
		}
	}
	to := &batcher{client: c}
	err := input(ctx, to)
	return cmp.Or(to.handOver(), err)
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
