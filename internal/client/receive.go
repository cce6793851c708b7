package client

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/transport"
)

// batch is what one turn of the receive loop has gathered. Its slices are reused.
type batch struct {
	replies           []byte       // acknowledgements that wait until the handler has flushed
	acks              []packet.Ack // of our own messages
	subacks           []*packet.Suback
	pongs             int
	messages          int
	releases, awaited int32 // the PUBRELs in it, and those that its replies ask for
	delivered         bool
	full              bool // the handler ended it early, so more packets may be buffered
	trickle           bool // it pays to let more acknowledgements gather
}

// serve is the reading goroutine. It handles a connection's packets until
// that fails or the client ends, and then sees to what comes next.
func (c *Client) serve(l *link) {
	for {
		err := c.turn(l)
		if err == nil && !l.batch.full {
			if l.batch.trickle {
				transport.BriefSleep()
			}
			if c.opts.Crowd != nil && c.opts.Crowd.park(l, func() { c.resumeReading(l) }) {
				return
			}
			err = l.fill()
		}
		if err != nil {
			c.replace(l, err)
			return
		}
	}
}

func (c *Client) resumeReading(l *link) {
	if err := l.fill(); err != nil {
		c.replace(l, err)
		return
	}
	c.serve(l)
}

// turn handles all that has arrived: it delivers the messages, has the handler
// flush them, and only then acknowledges. What came before a bad packet still counts.
func (c *Client) turn(l *link) error {
	c.mu.Lock()
	ended := c.err
	c.handling = ended == nil
	c.mu.Unlock()
	if ended != nil {
		return ended
	}

	b := &l.batch
	*b = batch{replies: b.replies[:0], acks: b.acks[:0]}
	readErr := c.gatherWindow(l)
	var flushErr error
	if b.delivered {
		flushErr = c.opts.Handler.Flush()
	}
	if relay, ok := c.opts.Handler.(Relay); ok && flushErr == nil && len(b.replies) > 0 {
		replies := b.replies
		b.replies = nil
		relay.AcknowledgeLater(func() { c.acknowledge(l, replies) })
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.handling = false
	c.held = c.inbound.Held.Len()
	l.noteHeard() // only now, so that time spent in the handler is not held against the broker
	l.received += b.messages
	c.changed.Broadcast()
	if err := cmp.Or(c.err, flushErr); err != nil {
		return err
	}

	if b.delivered || len(b.replies) > 0 {
		c.unsaved.inbound = true
		c.unsaved.delivered = b.delivered
	}
	l.acknowledged = l.acknowledged || len(b.replies) > 0
	c.queueReplies(l)
	if err := c.settle(l); err != nil {
		c.end(err) // before the lock lets Flush take a refused request for a finished one
		return err
	}
	if readErr != nil {
		c.commitIfDue() // before the lock lets the writer at the replies
		return readErr
	}

	c.send()
	if c.opts.Store != nil {
		l.noteHeard() // nor is the time of the commit
	}
	b.trickle = c.outbound.Trickling(len(b.acks))
	if c.hasRoom() {
		c.room.Broadcast()
	}
	return c.err
}

// acknowledge sends a relay's replies. If their connection has gone, the broker sends those messages again.
func (c *Client) acknowledge(l *link, replies []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !l.sealed {
		l.acknowledged = true
		l.pending = append(l.pending, replies...)
		l.push()
	}
}

// gather takes the packets out of the read buffer. It runs without the lock.
func (c *Client) gather(l *link) error {
	runs, takesRuns := c.opts.Handler.(RunHandler)
	for b := &l.batch; !b.full; {
		if takesRuns && l.trace == nil {
			if err := c.deliverRun(l, runs); err != nil || b.full {
				return err
			}
		}
		p, err := l.next()
		switch p := p.(type) {
		case nil:
			return err
		case *packet.Publish:
			if err := c.deliver(l, p); err != nil {
				return err
			}
		case *packet.Ack:
			if p.Kind == packet.PUBREL {
				b.replies = c.inbound.Release(b.replies, p.ID)
				b.releases++
			} else {
				b.acks = append(b.acks, *p)
			}
			if l.overrun && c.inbound.IsReleased() {
				return &streamError{ErrOverrun}
			}
		case *packet.Suback:
			b.subacks = append(b.subacks, p)
		case *packet.Pingresp:
			b.pongs++
		case *packet.Disconnect:
			return &RejectedError{packet.DISCONNECT, p.Reason, slices.Clone(p.Props)}
		case *packet.Auth:
			if err := l.takeAuth(p); err != nil {
				return err
			}
		case *packet.Connack:
			return packet.Errorf(packet.ProtocolError, "it sent a second CONNACK")
		default:
			return packet.Errorf(packet.ProtocolError, "it sent %v, which a broker may not send here", p.Type())
		}
	}
	return nil
}

func (c *Client) deliver(l *link, p *packet.Publish) error {
	b := &l.batch
	b.messages++
	fresh, err := c.inbound.Receive(p)
	if c.inbound.Overruns(p) {
		// An answer could be taken for the other message with this id. A session brings it again, once that one is finished.
		l.overrun = l.limits.Expiry > 0
		fresh = true
	}
	if l.overrun && p.QoS > 0 {
		return err
	}
	// Acknowledgements keep their order, so after one message is left, all are.
	if err != nil || c.enough {
		return err
	}
	if fresh && c.closing.Load() {
		c.enough = true
		return nil
	}
	if fresh {
		b.full, err = c.opts.Handler.Message(p)
		if err != nil {
			return c.declined(err)
		}
		b.delivered = true
	}
	if !fresh && !c.inbound.Held.Has(p.ID) {
		c.events.post(Dropped{Topic: string(p.Topic), ID: p.ID})
	}
	if p.QoS > 0 {
		b.replies = c.inbound.Accept(b.replies, p, fresh)
	}
	if p.QoS == 2 {
		b.awaited++
	}
	return nil
}

func (c *Client) deliverRun(l *link, h RunHandler) (err error) {
	b := &l.batch
	run := l.reader.NextRun()
	b.messages += run.Len
	if run.Len == 0 || c.enough {
		return nil
	}
	if c.closing.Load() {
		return c.declined(ErrEnough)
	}
	b.full, err = h.Run(run)
	if err != nil {
		return c.declined(err)
	}
	b.delivered = true
	return nil
}

// declined notes that the handler takes no more, and returns an error that ends the client.
func (c *Client) declined(err error) error {
	c.enough = true
	if errors.Is(err, ErrEnough) {
		return nil
	}
	return err
}

// settle applies the broker's answers to our own requests. The caller holds the lock.
func (c *Client) settle(l *link) error {
	b := &l.batch
	unconfirmed := c.outbound.Tally.Unconfirmed()
	stepped, err := c.applyAcks(l)
	if err != nil {
		return err
	}
	for _, suback := range b.subacks {
		if err := c.applySuback(suback); err != nil {
			return err
		}
	}
	for range b.pongs {
		c.noteStanding() // so that after a crash, the time last seen is about right
		l.pings.Answer()
		c.outbound.Pong()
	}
	// A PUBREC alone is no progress: without its session, the message starts again.
	finished := c.outbound.Tally.Unconfirmed() < unconfirmed
	l.moved = l.moved || finished || b.delivered || len(b.replies) > 0
	c.chaseIfDue(l)

	if stepped || !c.awaitsAnswer() {
		l.pings.Excuse()
	}
	if l.pings.Stalled(l.limits.KeepAlive) {
		return &LostError{Broker: c.opts.Broker.String(), Err: ErrStalled}
	}
	return nil
}

// applyAcks reports whether one of our messages took a step. The caller holds the lock.
func (c *Client) applyAcks(l *link) (stepped bool, err error) {
	acks := l.batch.acks
	for i := range acks {
		var moved bool
		l.pending, moved, err = c.outbound.Acknowledge(l.pending, &acks[i])
		if err != nil {
			break
		}
		stepped = stepped || moved
	}
	if tags := c.outbound.TakeConfirmed(); len(tags) > 0 {
		c.opts.Confirmed(tags, l.watch.heard)
	}
	if err != nil {
		return false, err
	}
	c.waitOutQuota(l)
	c.outlastRefusal()
	return stepped, nil
}

// noteHeard starts the broker's silence, and keeps what [Client.Arriving] and [Client.Released] return. The caller holds the lock.
func (l *link) noteHeard() {
	l.watch.heard = time.Now()
	if l.batch.releases > 0 {
		l.released = l.watch.heard
	}

	rest := l.reader.Pending()
	l.arriving = time.Time{}
	if len(rest) > 0 && packet.Type(rest[0]>>4) == packet.PUBLISH {
		l.arriving = l.watch.heard
	}
}
