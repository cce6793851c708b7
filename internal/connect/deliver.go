package connect

import (
	"context"
	"fmt"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/explain"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

const (
	// outboxPoll is how often a sender looks for what other processes have added.
	outboxPoll = 200 * time.Millisecond
	// expiredNewsAfter is how often a long run says that messages have expired.
	expiredNewsAfter = 10 * time.Second
)

// Delivery is the sending of a session's outbox, and of whatever a command publishes beside it.
type Delivery struct {
	Options client.Options
	// Pace, if set, returns when the next message of the outbox may go.
	Pace func(c *client.Client) error
	// Input, if set, runs once the outbox is on its way. The delivery lasts until it returns.
	Input func(c *client.Client) error
	// Grown, if set, says that this process has added to the outbox.
	Grown <-chan struct{}
	// Connected says whether a broker has accepted a connection.
	Connected bool
	// Tally counts the messages, but for those that were sent after letting go.
	Tally state.Tally
}

// Deliver returns nil once the broker has confirmed the outbox and the input. It then lets go of
// the session, and sends what other processes have added in the last moment, so that none is stranded.
// s may be nil, and then there is only the input.
func (s *Stored) Deliver(ctx context.Context, d *Delivery) error {
	if err := s.deliverOnce(ctx, d); err != nil || s == nil || s.dir == "" || s.To != nil { // nobody else adds to a bridge's outboxes
		return err
	}
	s.LetGo(ctx, d)
	return nil
}

// LetGo is the end of [Stored.Deliver], for an outbox that was found empty.
func (s *Stored) LetGo(ctx context.Context, d *Delivery) {
	for {
		s.unlock()
		if unsent, err := s.Unsent(); err != nil || unsent == 0 {
			return
		}
		locked, err := s.TryLock(ctx)
		if locked && err == nil {
			err = s.deliverOnce(ctx, &Delivery{Options: d.Options, Pace: d.Pace})
		}
		if err != nil { // this run's own work is done
			failure := s.WithUnsent(explain.Failure(err))
			s.streams.Warn("could not send what another process has queued: "+failure.Error(), failure.Hint)
		}
		if !locked || err != nil {
			return
		}
	}
}

func (s *Stored) deliverOnce(ctx context.Context, d *Delivery) error {
	c, err := client.Connect(ctx, d.Options)
	if err != nil {
		return err
	}
	d.Connected = true
	err = c.PublishFrom(ctx, func() error { return s.feed(ctx, d, c) })
	d.Tally = c.Tally()
	return err
}

// feed gives c the outbox, and then both the input and what is added to the outbox meanwhile.
func (s *Stored) feed(ctx context.Context, d *Delivery, c *client.Client) error {
	if s == nil {
		return d.Input(c)
	}
	outbox := s.Outbox()
	if err := d.send(ctx, outbox, c); err != nil {
		if d.Input != nil && d.Grown == nil {
			return fmt.Errorf("%w; the outbox comes first, so no new input was taken", err)
		}
		return err
	}
	if d.Input == nil {
		return nil
	}

	inputEnded := make(chan error, 1)
	go func() { inputEnded <- d.Input(c) }() // a read of stdin cannot be cancelled
	poll := time.NewTicker(outboxPoll)
	defer poll.Stop()
	news := time.NewTicker(expiredNewsAfter)
	defer news.Stop()
	for {
		select {
		case err := <-inputEnded:
			if err != nil || d.Grown == nil {
				return err
			}
			return d.send(ctx, outbox, c)
		case <-d.Grown:
		case <-poll.C:
		case <-news.C:
			s.warnOfExpired()
		}
		if err := d.send(ctx, outbox, c); err != nil {
			return err
		}
	}
}

// send publishes what is new in the outbox, as one batch unless there is a rate to keep.
func (d *Delivery) send(ctx context.Context, outbox *store.Outbox, c *client.Client) error {
	err := outbox.Visit(func(m *packet.Message, origin state.Origin) error {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if d.Pace != nil {
			if err := d.Pace(c); err != nil {
				return err
			}
		}
		return c.PublishWith(m, origin)
	})
	if err != nil {
		return err
	}
	return c.Send()
}
