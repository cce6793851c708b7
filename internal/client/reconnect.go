package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// replace finds a successor for a connection that ended with cause, or else ends the client.
func (c *Client) replace(l *link, cause error) {
	switch lost := c.retire(l, cause); {
	case lost == nil:
		close(c.done)
	case errors.Is(lost, ErrDropped):
		c.opts.Crowd.inTurn(func() { c.reconnectAtOnce(lost) })
	default:
		c.reconnect(lost, c.opts.Policy.Reconnect)
	}
}

// reconnectAtOnce makes one attempt, and leaves any further ones to another goroutine.
func (c *Client) reconnectAtOnce(lost *LostError) {
	l, err := c.dialing(func(ctx context.Context) (*link, error) { return c.attempt(ctx, true) })
	if err == nil || !MayHeal(err) {
		c.goOn(l, lost, err)
		return
	}
	c.events.post(Unreached{err})
	go c.reconnect(lost, cmp.Or(c.opts.Policy.Reconnect, Forever))
}

func (c *Client) reconnect(lost *LostError, patience time.Duration) {
	l, err := c.dialing(func(ctx context.Context) (*link, error) { return c.connect(ctx, patience, true) })
	c.goOn(l, lost, err)
}

// dialing gives connect a context that [Client.Close] cancels.
func (c *Client) dialing(connect func(context.Context) (*link, error)) (*link, error) {
	ctx, cancel := context.WithCancel(c.values)
	defer cancel()
	c.mu.Lock()
	c.stopDial = cancel
	if c.err != nil {
		cancel()
	}
	c.mu.Unlock()

	l, err := connect(ctx)

	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopDial = nil
	return l, err
}

// goOn serves the new connection, or ends the client if there is none. The connection gets
// a new goroutine, since the large stack of the handshake would stay with this one.
func (c *Client) goOn(l *link, lost *LostError, err error) {
	if err == nil {
		go c.serve(l)
		return
	}
	if MayHeal(err) {
		err = &LostError{Broker: lost.Broker, Err: lost.Err, LastAttempt: err}
	}
	c.mu.Lock()
	c.end(err)
	c.mu.Unlock()
	close(c.done)
}

// Drop closes the connection, if there is one, as a device does that loses
// its power, and connects again at once. It brings no [Interrupted] event.
func (c *Client) Drop() {
	c.mu.Lock()
	l := c.link
	if l == nil || l.sealed || l.dropped {
		c.mu.Unlock()
		return
	}
	l.dropped = true
	l.Conn.Close()
	c.mu.Unlock()

	// This does not block, and a goroutine for each of ten thousand drops would take much memory.
	if resume := l.parked.Swap(nil); resume != nil {
		(*resume)()
	}
}

// retire closes a connection that ended with cause. It returns the loss if
// another connection should be tried, and otherwise ends the client.
func (c *Client) retire(l *link, cause error) *LostError {
	_, broken := errors.AsType[*streamError](cause)
	_, rejected := errors.AsType[*RejectedError](cause)
	if !broken && !rejected { // the connection still works, so the broker is told
		c.mu.Lock()
		c.end(cause)
		c.mu.Unlock()
		l.drain()
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if broken && l.dropped {
		cause = &streamError{ErrDropped}
	}
	doubtful := c.disconnect(l, cause)
	lost := &LostError{Broker: c.opts.Broker.String(), Err: cause, AtQoS2: broken && !isSilence(cause) && c.outbound.StuckAtQoS2()}
	c.outage = lost
	if doubtful > 0 && !c.opts.Policy.OutlastDoubt {
		c.lastLoss = lost
	}
	if err := c.reasonToEnd(lost, doubtful); err != nil {
		c.end(err)
		return nil
	}
	if !errors.Is(lost, ErrDropped) {
		c.events.post(Interrupted{Cause: lost, Flapping: c.retry.Flapping(), Repeated: c.retry.Repeated(), Doubtful: doubtful})
	}
	return lost
}

// disconnect takes a connection out of use, and counts the QoS 0 messages that
// may have been lost with it. The caller holds the lock.
func (c *Client) disconnect(l *link, cause error) (doubtful int64) {
	l.abandon()
	c.noteStanding()
	c.retry.Ended(state.Ending{
		OnPurpose:   l.dropped,
		Lasted:      time.Since(l.opened),
		Moved:       l.moved,
		Waiting:     c.outbound.Waiting(),
		InFlight:    c.outbound.InFlight() > 0,
		Dismissed:   isDismissal(cause),
		NewPassword: !bytes.Equal(l.password, c.password),
	})
	c.password = l.password

	before := c.outbound.Tally.Doubtful
	c.link = nil
	c.outbound.Disconnect()
	c.changed.Broadcast()
	return c.outbound.Tally.Doubtful - before
}

// reasonToEnd returns nil if the client goes on after a loss. The caller holds the lock.
func (c *Client) reasonToEnd(lost *LostError, doubtful int64) error {
	policy := &c.opts.Policy
	switch {
	case c.err != nil:
		return c.err
	case c.outbound.Halted() != nil:
		return c.outbound.Halted()
	case policy.hopeless(&c.retry) && isSilence(lost):
		return lost
	case policy.hopeless(&c.retry):
		return &LostError{Broker: lost.Broker, Err: ErrHopeless, AtQoS2: lost.AtQoS2}
	case !MayHeal(lost.Err) && !c.mayRenewLogin():
		return lost
	case !policy.reconnects(lost.Err, &c.retry):
		return lost
	case doubtful > 0 && c.flushing > 0 && c.outbound.Empty() && !policy.OutlastDoubt: // a new connection would have nothing to send
		return lost
	case c.closing.Load():
		return ErrClosed
	}
	return nil
}

func isDismissal(cause error) bool {
	rejected, ok := errors.AsType[*RejectedError](cause)
	return ok && rejected.Reason == packet.NotAuthorized
}

func (c *Client) mayRenewLogin() bool {
	return c.retry.TokenMayHaveExpired() && c.opts.Login != nil && c.opts.Login.Renews()
}

// connect tries until the broker accepts, refuses for good, or patience runs out.
// again means that a connection was lost, and then it pauses first.
func (c *Client) connect(ctx context.Context, patience time.Duration, again bool) (*link, error) {
	start := time.Now()
	for first := true; ; first = false {
		if again || !first {
			if err := c.pause(ctx, patience-time.Since(start)); err != nil {
				return nil, err
			}
		}

		l, err := c.attempt(ctx, again)
		switch {
		case err == nil || !MayHeal(err):
			return l, err
		case c.opts.Policy.persists():
			start = time.Now()
		case time.Since(start) >= patience:
			return nil, err
		}
		c.events.post(Unreached{err})
	}
}

// pause waits before an attempt, but no longer than the patience that is left.
func (c *Client) pause(ctx context.Context, left time.Duration) error {
	pause := c.retry.Pause(rand.Float64())
	var cutShort <-chan struct{}
	if c.opts.Policy.persists() {
		cutShort = c.opts.Policy.Until
	} else {
		pause = min(pause, left)
	}

	select {
	case <-time.After(pause):
	case <-cutShort:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	return nil
}
