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

// run is the reading goroutine of one connection, and makes the next. That gets a goroutine
// of its own, since the large stack of a handshake would stay with it for as long as it lives.
func (c *Client) run(ctx context.Context, l *link) {
	if next := c.replace(ctx, l, c.serve(l)); next != nil {
		go c.run(ctx, next)
		return
	}
	close(c.done)
}

// replace returns the successor of a connection that ended with cause, or else ends the client.
func (c *Client) replace(ctx context.Context, l *link, cause error) *link {
	lost := c.retire(l, cause)
	if lost == nil {
		return nil
	}
	next, err := c.reconnect(ctx, lost)
	if err == nil {
		return next
	}
	if MayHeal(err) {
		err = &LostError{Broker: lost.Broker, Err: lost.Err, LastAttempt: err}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.end(err)
	return nil
}

func (c *Client) reconnect(ctx context.Context, lost *LostError) (*link, error) {
	if errors.Is(lost, ErrDropped) {
		return c.connect(ctx, cmp.Or(c.opts.Policy.Reconnect, Forever), true)
	}
	start := time.Now()
	if err := c.pause(ctx, c.opts.Policy.Reconnect); err != nil {
		return nil, err
	}
	return c.connect(ctx, c.opts.Policy.Reconnect-time.Since(start), true)
}

// Drop closes the connection without a DISCONNECT, as a device does that loses its power,
// and connects again at once. It reports false if there is no connection to drop.
func (c *Client) Drop() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	l := c.link
	if l == nil || l.sealed || l.dropped {
		return false
	}
	l.dropped = true
	l.Close()
	return true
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
	c.events.post(Interrupted{Cause: lost, Flapping: c.retry.Flapping(), Repeated: c.retry.Repeated(), Doubtful: doubtful})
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
// again means that a connection was lost.
func (c *Client) connect(ctx context.Context, patience time.Duration, again bool) (*link, error) {
	start := time.Now()
	for first := true; ; first = false {
		if !first {
			if err := c.pause(ctx, patience-time.Since(start)); err != nil {
				return nil, err
			}
		}

		l, err := c.attemptInTurn(ctx, again)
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

func (c *Client) attemptInTurn(ctx context.Context, again bool) (*link, error) {
	if turns := c.opts.Policy.Turns; again && turns != nil {
		select {
		case turns <- struct{}{}:
			defer func() { <-turns }()
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
	return c.attempt(ctx, again)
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
