package client

import (
	"context"
	"time"
)

// pingAgainAfter is how long [Client.Ping] waits before it asks again, since
// mosquitto drops the answer too when its queue for a client is full.
const pingAgainAfter = time.Second

// Ping returns once the broker has answered a PINGREQ. The handler has then had
// all that the broker sent before it read that ping. If the connection is lost first, the
// error is [ErrPingLost], or the one that ends the client.
func (c *Client) Ping(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.await(ctx, func() bool { return c.err != nil || c.link != nil })

	l := c.link
	var number int64
	for c.err == nil && ctx.Err() == nil {
		c.ping(l, false)
		l.push()
		if number == 0 {
			number = l.pings.Sent
		}

		patience, cancel := context.WithTimeout(ctx, pingAgainAfter)
		c.await(patience, func() bool { return c.err != nil || c.link != l || l.pings.Answered >= number })
		cancel()
		switch {
		case l.pings.Answered >= number:
			return nil
		case c.link != l && c.err == nil:
			return ErrPingLost
		}
	}
	if c.err != nil {
		return c.err
	}
	return context.Cause(ctx)
}

// SendPing is [Client.Ping] for a caller that polls. A ping that goes with its connection is never answered.
func (c *Client) SendPing() (answered func() bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	l := c.link
	if l == nil || l.sealed {
		return func() bool { return false }
	}
	c.ping(l, false)
	l.push()
	number := l.pings.Sent
	return func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return l.pings.Answered >= number
	}
}

// Prove has the broker confirm the QoS 0 messages that were sent so far, without waiting for it.
func (c *Client) Prove() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.link; l != nil && !l.sealed && c.outbound.NeedsPing(true) {
		c.ping(l, false)
		l.push()
	}
}

// ping queues a PINGREQ. The caller holds the lock.
func (c *Client) ping(l *link, keepAlive bool) {
	l.pending = c.outbound.Ping(l.pending)
	l.pings.Send(keepAlive && c.awaitsAnswer())
}

// awaitsAnswer reports that the broker has yet to answer a message or a request. The caller holds the lock.
func (c *Client) awaitsAnswer() bool { return c.outbound.InFlight() > 0 || !c.subs.Settled() }
