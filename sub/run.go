package sub

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/store"
)

func run(signals context.Context, o *options, streams *output.Streams, narrator *explain.Narrator, stored *connect.Stored) error {
	var session *store.Session
	if stored != nil {
		session = stored.Session
	}
	ctx, stop := cli.WithTimeLimit(signals, o.timeout)
	defer stop(nil)
	d, err := o.destination(ctx, stop, streams, session)
	if err != nil {
		return o.ending(err, narrator)
	}
	if d.close != nil {
		defer d.close()
	}
	progress := &progress{options: o, next: d.Handler, stop: stop, lastBatch: time.Now(), remover: remover{due: make(chan struct{}, 1)}}
	opts := o.client
	opts.Handler = progress
	opts.Notify = func(e client.Event) {
		narrator.Notify(e)
		progress.notify(e)
	}

	c, err := client.Connect(ctx, opts)
	if err == nil {
		removed := make(chan error, 1)
		if o.removeRetained {
			go func() {
				err := progress.remover.serve(ctx, c, session)
				stop(err)
				removed <- err
			}()
		}
		readerGone := d.out.ReaderGone()
		if o.subscribeOnly { // it writes nothing
			readerGone = nil
		}
		select {
		case <-ctx.Done():
		case <-c.Done():
		case <-readerGone:
		}
		if stop(errFinished); d.settle != nil {
			d.settle()
		}
		if o.removeRetained {
			err = awaitRemovals(signals, c, removed, o.client.Timeout)
		}
		closeErr := c.Close()
		if unconfirmed := c.Tally().Unconfirmed(); closeErr == nil && err != nil && unconfirmed > 0 {
			return stored.WithUnsent(narrator.Failure(fmt.Errorf("%w; %s unconfirmed", err, output.Count(unconfirmed, "removal"))))
		}
		err = cmp.Or(closeErr, err, context.Cause(ctx))
	}
	if errors.Is(err, errNoSession) && session == nil {
		_ = client.Discard(signals, o.client) // or the next run would find the empty one that this has made
	}
	if err = o.ending(err, narrator); err != nil && o.removeRetained {
		return stored.WithUnsent(exit.From(err))
	}
	return err
}

// ending is nil for an end that the user has asked for.
func (o *options) ending(cause error, narrator *explain.Narrator) error {
	switch {
	case exit.BySignal(cause) && o.subscribeOnly:
		return narrator.Failure(fmt.Errorf("%w before the broker had confirmed the subscriptions", cause))
	case exit.BySignal(cause), errors.Is(cause, errFinished), errors.Is(cause, errPipeClosed):
		return nil
	}
	return narrator.Failure(cause)
}

// awaitRemovals waits for as long as the broker gets on with them, and only a moment after Ctrl-C.
func awaitRemovals(signals context.Context, c *client.Client, removed <-chan error, patience time.Duration) error {
	for signals.Err() == nil {
		before := c.Tally().Confirmed
		select {
		case err := <-removed:
			return err
		case <-signals.Done():
		case <-time.After(patience):
			if c.Tally().Confirmed == before {
				return exit.Lost.Errorf("the broker confirmed nothing for %v", patience)
			}
		}
	}
	select {
	case err := <-removed:
		return err
	case <-time.After(time.Second):
		return context.Cause(signals)
	}
}
