package client

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"mqtk/internal/state"
)

// run is the reading goroutine. It serves one connection after another.
func (c *Client) run(ctx context.Context, l *link) {
	defer close(c.done)
	for {
		lost := c.retire(l, c.serve(l))
		if lost == nil {
			return
		}
		var err error
		if l, err = c.connect(ctx, c.opts.Policy.Reconnect, true); err != nil {
			if MayHeal(err) {
				err = &LostError{Broker: lost.Broker, Err: lost.Err, LastAttempt: err}
			}
			c.mu.Lock()
			c.end(err)
			c.mu.Unlock()
			return
		}
	}
}

// retire closes a connection that ended with cause. It returns the loss if
// another connection should be tried, and otherwise ends the client.
func (c *Client) retire(l *link, cause error) *LostError {
	_, broken := errors.AsType[*streamError](cause)
	_, rejected := errors.AsType[*RejectedError](cause)
	c.mu.Lock()
	if !broken && !rejected {
		c.end(cause)
		c.mu.Unlock()
		l.drain()
		c.mu.Lock()
	}
	defer c.mu.Unlock()
	l.abandon()
	c.noteStanding()
	c.retry.Ended(state.Ending{
		Lasted: time.Since(l.opened), Moved: l.moved, Waiting: c.outbound.Waiting(), InFlight: c.outbound.InFlight() > 0,
	})
	doubtful := c.outbound.Tally.Doubtful
	c.link = nil
	c.outbound.Disconnect()
	c.changed.Broadcast()
	lost := &LostError{Broker: c.opts.Broker.String(), Err: cause, AtQoS2: broken && c.outbound.StuckAtQoS2()}
	if doubtful = c.outbound.Tally.Doubtful - doubtful; doubtful > 0 {
		c.lastLoss = lost
	}
	switch {
	case c.err != nil:
	case c.outbound.Halted() != nil:
		c.end(c.outbound.Halted())
	case c.retry.Hopeless():
		c.end(&LostError{Broker: lost.Broker, Err: ErrHopeless, AtQoS2: lost.AtQoS2})
	case !MayHeal(cause), c.opts.Policy.Reconnect == 0, doubtful > 0 && c.flushing > 0 && c.outbound.Empty():
		c.end(lost)
	case c.closing.Load():
		c.end(ErrClosed)
	default:
		c.notify(Interrupted{Cause: lost, Flapping: c.retry.Flapping(), Repeated: c.retry.Repeated(), Doubtful: doubtful})
		return lost
	}
	return nil
}

// connect tries until the broker accepts, refuses for good, or patience runs out.
func (c *Client) connect(ctx context.Context, patience time.Duration, again bool) (*link, error) {
	return persist(ctx, &c.retry, patience, again, func() (*link, error) { return c.attempt(ctx, again) })
}

// Open is [Connect] for a caller that drives the connection itself.
func Open(ctx context.Context, opts *Options) (*Conn, error) {
	return persist(ctx, new(state.Retry), opts.Policy.Connect, false, func() (*Conn, error) { return dialAccepted(ctx, opts) })
}

func persist[T any](ctx context.Context, retry *state.Retry, patience time.Duration, pause bool, attempt func() (*T, error)) (*T, error) {
	for start := time.Now(); ; pause = true {
		if pause {
			select {
			case <-time.After(min(retry.Pause(rand.Float64()), patience-time.Since(start))):
			case <-ctx.Done():
				return nil, context.Cause(ctx)
			}
		}
		made, err := attempt()
		if err == nil || !MayHeal(err) || time.Since(start) >= patience {
			return made, err
		}
	}
}
