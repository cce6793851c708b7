package client

import (
	"cmp"
	"context"
	"errors"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// lastChance is how long a cancelled [Client.PublishFrom] waits for what is already on its way.
const lastChance = time.Second

// Publish accepts a copy of m, and waits while the broker is behind. The
// message may stay in a buffer until [Client.Send] or [Client.Flush]. An error
// means that it was not accepted; a [*state.LimitError] concerns m alone.
func (c *Client) Publish(m *packet.Message) error { return c.PublishWith(m, state.Origin{}) }

// PublishWith is [Client.Publish] for a message whose origin matters, such as one that the store already has.
func (c *Client) PublishWith(m *packet.Message, origin state.Origin) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.accept(m, origin)
}

// PublishFunc does what [Client.PublishWith] does.
type PublishFunc func(*packet.Message, state.Origin) error

// PublishBatch locks the client once for all that batch publishes. So batch must not wait, nor call the client.
func (c *Client) PublishBatch(batch func(PublishFunc) error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.acceptFunc == nil {
		c.acceptFunc = c.accept
	}
	return batch(c.acceptFunc)
}

// All is the batch of messages that are at hand, up to the first error.
func All(messages []packet.Message) func(PublishFunc) error {
	return func(publish PublishFunc) error {
		for i := range messages {
			if err := publish(&messages[i], state.Origin{}); err != nil {
				return err
			}
		}
		return nil
	}
}

// PublishAlike is [Client.PublishBatch] for small messages that differ from like only in their payloads.
func (c *Client) PublishAlike(like *packet.Message, payloads [][]byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	m := *like
	for len(payloads) > 0 {
		m.Payload = payloads[0]
		if err := c.accept(&m, state.Origin{}); err != nil {
			return err
		}
		payloads = payloads[1:]
		if l := c.link; l != nil {
			l.pending, payloads = c.outbound.AddAlike(l.pending, &m, payloads)
		}
	}
	return nil
}

// accept is called with the lock held.
func (c *Client) accept(m *packet.Message, origin state.Origin) (err error) {
	if c.outbound.Full() || c.link.backedUp() {
		c.awaitRoom()
	}
	switch {
	case c.err != nil:
		return c.err
	case c.link == nil:
		_, err = c.outbound.Add(nil, m, origin)
	default:
		c.link.makeRoom()
		c.link.pending, err = c.outbound.Add(c.link.pending, m, origin)
	}
	return err
}

func (c *Client) awaitRoom() {
	c.endBatch()
	start := time.Now()
	for c.err == nil && !c.hasRoom() {
		c.room.Wait()
	}
	c.waited.Add(int64(time.Since(start)))
}

func (c *Client) hasRoom() bool { return c.outbound.HasRoom() && !c.link.backedUp() }

// Send ends a batch: what was published is committed, and leaves as soon as the window allows.
func (c *Client) Send() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.endBatch()
	return c.err
}

// endBatch commits new messages ahead of their turn, so that the window can
// slide with no commit in its way. The caller holds the lock.
func (c *Client) endBatch() {
	if c.outbound.HasNew() {
		c.commit()
	}
	c.send()
}

// send hands the writer all that may go. The caller holds the lock.
func (c *Client) send() {
	l := c.link
	if l == nil || l.sealed {
		return
	}
	expired := c.outbound.Tally.Expired
	c.encode(l)
	c.commitIfDue()
	if l.sealed {
		return
	}

	if fresh := c.outbound.Lowered &^ c.lowered; fresh != 0 {
		c.lowered |= fresh
		c.events.post(Lowered{fresh})
	}
	if c.outbound.NeedsPing(c.flushing > 0) {
		c.ping(l, false)
		c.expectLife(l)
	}
	if c.outbound.Tally.Expired > expired || c.outbound.InFlight() == 0 && c.outbound.HasRoom() { // no answer will come to wake those who wait
		c.room.Broadcast()
		c.changed.Broadcast()
	}
	if halt := c.outbound.Halted(); halt != nil && !c.outbound.Waiting() {
		c.end(halt)
	}
	l.push()
}

// encode adds the packets that may go to those that are pending. The caller holds the lock.
func (c *Client) encode(l *link) {
	for {
		l.pending = c.outbound.Send(l.pending, time.Now())
		payload := c.outbound.TakePayload()
		if payload == nil {
			return
		}
		l.attach(payload)
	}
}

// Flush returns nil once the broker has confirmed every subscription, and
// every message published so far. [Client.Tally] tells how far it got otherwise.
func (c *Client) Flush(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.flushing++
	defer func() { c.flushing-- }()
	c.endBatch()

	finished := func() bool { return c.outbound.Empty() && c.subs.Settled() }
	c.await(ctx, func() bool { return c.err != nil || finished() })

	// A connection may well end right behind its last acknowledgement.
	_, lost := errors.AsType[*LostError](c.err)
	switch {
	case c.err != nil && (!lost || !finished()):
		return c.err
	case !finished():
		return context.Cause(ctx)
	}
	// A message that was refused, or lost at QoS 0, is finished too.
	return cmp.Or(c.outbound.Halted(), c.refusal, c.lastLoss)
}

// PublishFrom runs source, which publishes to c, and then closes c. It returns
// nil only if source did, and the broker has confirmed every message. source has
// a goroutine of its own, since a read of stdin cannot be cancelled.
func (c *Client) PublishFrom(ctx context.Context, source func() error) error {
	// Once all is confirmed, a connection that ends badly changes nothing.
	defer c.Close()

	ended := make(chan error, 1)
	go func() { ended <- source() }()
	var sourceErr error
	select {
	case sourceErr = <-ended:
	case <-ctx.Done():
		sourceErr = context.Cause(ctx)
	case <-c.Done():
		return c.Close()
	}

	// What came before bad input is still finished, so that the count is exact.
	err := c.Flush(ctx)
	if err != nil && ctx.Err() != nil && !errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastChance)
		defer cancel()
		if c.Flush(grace) == nil {
			err = nil
		}
	}
	return cmp.Or(err, sourceErr)
}

// Mark stands for the QoS 1 and 2 messages that were published so far.
func (c *Client) Mark() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.outbound.Added()
}

// AwaitMark returns nil once the broker has confirmed those messages, and has refused none at all.
// Unlike [Client.Flush], it does not wait for later ones.
func (c *Client) AwaitMark(ctx context.Context, mark uint64) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.await(ctx, func() bool { return c.err != nil || c.outbound.Finished() >= mark })
	switch refusal := cmp.Or(c.outbound.Halted(), c.refusal); {
	case refusal != nil:
		return refusal
	case c.outbound.Finished() >= mark:
		return nil
	}
	return cmp.Or(c.err, context.Cause(ctx))
}

// Tally counts the published messages by their fate so far.
func (c *Client) Tally() state.Tally {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.outbound.Tally
}

// Waited is how long [Client.Publish] has waited for the broker, in all.
func (c *Client) Waited() time.Duration { return time.Duration(c.waited.Load()) }

// outlastRefusal lets sending go on after a refused message, if the policy
// says so. The caller holds the lock.
func (c *Client) outlastRefusal() {
	if c.outbound.Halted() == nil || !c.opts.Policy.outlastsRefusals() {
		return
	}
	refusal := c.outbound.PassRefusal()
	if refusal == nil {
		return
	}
	c.refusal = refusal
	c.commit() // which sets the messages aside
	if c.err == nil {
		c.events.post(Refused{Cause: refusal, Total: c.outbound.Tally.Refused})
	}
}
