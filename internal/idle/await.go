package idle

import (
	"context"
	"errors"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
)

// Await returns [ErrQuiet] once the broker has shown that
// it has no more, and another error once silence can no longer show that.
func (w *Watch) Await(ctx context.Context, c *client.Client) error {
	for wait := w.Limit; ; {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return context.Cause(ctx)
		}

		arriving := c.Arriving() // first, since it may have to wait for a commit
		now := w.snapshot()
		wait = w.Limit - min(time.Since(now.quietSince), time.Since(arriving), time.Since(c.Released()))
		switch {
		case now.inBatch, !now.subscribed && now.loss == nil:
			wait = w.Limit // a slow reader, or a slow SUBACK, is no quiet broker
		case wait > 0:
		case now.loss != nil:
			return w.notRegained(now.loss)
		case !arriving.IsZero():
			return exit.Lost.Errorf("part of a message came, and the rest did not within --idle %v", w.Limit).
				WithHint("on a slow link, give a longer time")
		default:
			if err := w.confirmQuiet(ctx, c, now); err != nil {
				return err
			}
			wait = w.Limit - min(time.Since(w.snapshot().quietSince), time.Since(c.Released()))
			if wait <= 0 {
				wait = w.Limit
			}
		}
	}
}

// confirmQuiet asks for a sign of life, since a dead link is quiet too, and so is the
// time for which this process was stopped. It returns nil if that has decided nothing.
func (w *Watch) confirmQuiet(ctx context.Context, c *client.Client, before activity) error {
	patience := w.Patience
	start := time.Now()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := c.Ping(ctx)

	wasStopped := time.Since(start) > patience+time.Second
	switch {
	case w.snapshot() != before, !c.Arriving().IsZero(), !c.Released().Before(start):
		return nil
	case err == nil:
		return ErrQuiet
	case errors.Is(err, context.DeadlineExceeded) && !wasStopped:
		return exit.Lost.Errorf("nothing came for --idle %v, but the broker did not answer a ping within %v either, so messages may be waiting", w.Limit, patience).
			WithHint("check the link; --connect-timeout waits longer")
	}
	return nil // the connection was lost, and the listener hears of that
}

// notRegained is no exit 0, which would say that the broker has nothing more.
func (w *Watch) notRegained(loss error) error {
	return exit.Lost.Errorf("%w; not regained within --idle %v, so messages may be waiting", loss, w.Limit)
}
