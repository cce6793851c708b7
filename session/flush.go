package session

import (
	"context"
	"fmt"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/pace"
)

// flushing is the flags of flush.
type flushing struct {
	drop int64
	pace pace.Pace
}

func (f *family) flush(ctx context.Context, use connect.Use, flags *flushing) error {
	opts, stored, err := f.Options(ctx, use)
	if err != nil {
		return err
	}
	defer stored.Close()
	narrator := f.Narrator(f.streams, &opts)
	if stored.To == nil {
		return f.flushEnd(ctx, stored, opts, narrator, flags)
	}

	toNarrator := f.Narrator(f.streams, &stored.ToOptions)
	toNarrator.End = connect.Destination
	if err := f.flushEnd(ctx, stored.To, stored.ToOptions, toNarrator, flags); err != nil {
		return err
	}
	if back, err := stored.Unsent(); back == 0 {
		return err
	}
	narrator.End = connect.Source
	return f.flushEnd(ctx, stored, opts, narrator, flags)
}

func (f *family) flushEnd(ctx context.Context, stored *connect.Stored, opts client.Options, narrator *explain.Narrator, flags *flushing) error {
	if flags.drop > 0 {
		dropped, err := stored.Drop(flags.drop)
		if err != nil {
			return err
		}
		flags.drop -= dropped
		if dropped > 0 {
			f.streams.Note(stored.Aside())
		}
	}
	unsent, err := stored.Unsent()
	if err != nil {
		return err
	}

	opts.Notify = narrator.Notify
	delivery := &connect.Delivery{Options: opts, Pace: func(c *client.Client) error { return flags.pace.Await(ctx, c, time.Time{}) }}
	if unsent == 0 {
		f.streams.Note(fmt.Sprintf("session %q has nothing to send", f.Name))
		stored.LetGo(ctx, delivery)
		return nil
	}
	if err := stored.Deliver(ctx, delivery); err != nil {
		return stored.WithUnsent(narrator.Failure(err))
	}
	f.streams.Note("sent " + output.Count(delivery.Tally.Confirmed, "message"))
	return nil
}
