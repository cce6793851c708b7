package pub

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/state"
)

// lastChance is how long an interrupted pub waits for what is already on its way.
const lastChance = time.Second

type publisher struct {
	*options
	streams  *output.Streams
	narrator *explain.Narrator
	stored   *connect.Stored // may be nil
}

func (p *publisher) run(ctx context.Context, input feed) error {
	var earlier int64 // messages that other runs left, which go first
	if p.stored != nil {
		var err error
		if earlier, err = p.stored.Unsent(); err != nil {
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
	if err := publish(ctx, c, p.afterOutbox(c, input)); err != nil {
		tally := c.Tally()
		if tally.Confirmed >= earlier { // so that the counts say how far this input got
			tally.Accepted, tally.Confirmed = tally.Accepted-earlier, tally.Confirmed-earlier
		}
		return p.stored.WithUnsent(withCounts(p.narrator.Failure(err), tally, !p.input.isSingle()))
	}
	return nil
}

// afterOutbox puts what earlier runs left unsent before the input.
func (p *publisher) afterOutbox(c *client.Client, input feed) feed {
	if p.stored == nil {
		return input
	}
	return func(ctx context.Context, to outlet) error {
		if _, err := p.stored.SendOutbox(ctx, c, p.stored.OutboxStart()); err != nil {
			return fmt.Errorf("%w; the outbox comes first, so no new input was taken", err)
		}
		return input(ctx, to)
	}
}

// publish returns nil only if the input has ended and all of it is confirmed.
func publish(ctx context.Context, c *client.Client, feed feed) error {
	// Once all is confirmed, a connection that ends badly changes nothing.
	defer c.Close()

	fed := make(chan error, 1)
	go func() { // a read of stdin cannot be cancelled
		to := &gatherer{client: c}
		err := feed(ctx, to)
		fed <- cmp.Or(to.handOver(), err)
	}()
	var inputErr error
	select {
	case inputErr = <-fed:
	case <-ctx.Done():
		inputErr = context.Cause(ctx)
	case <-c.Done():
		return c.Close()
	}

	// What came before bad input is still finished, so that the count is exact.
	err := c.Flush(ctx)
	if exit.BySignal(err) {
		grace, cancel := context.WithTimeoutCause(context.WithoutCancel(ctx), lastChance, err)
		defer cancel()
		if c.Flush(grace) == nil {
			err = nil
		}
	}
	if err != nil {
		return err
	}
	return inputErr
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
