package session

import (
	"context"
	"fmt"

	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/output"
)

func (f *family) flush(ctx context.Context, use connect.Use, drop int64) error {
	opts, stored, err := f.Options(ctx, use)
	if err != nil {
		return err
	}
	defer stored.Close()
	if drop > 0 {
		dropped, err := stored.Drop(drop)
		if err != nil {
			return err
		}
		if dropped > 0 {
			f.streams.Note(stored.Aside())
		}
	}
	unsent, err := stored.Unsent()
	if err != nil {
		return err
	}
	if unsent == 0 {
		f.streams.Note(fmt.Sprintf("session %q has nothing to send", f.Name))
		return nil
	}

	narrator := f.Narrator(f.streams, &opts)
	opts.Notify = narrator.Notify
	c, err := client.Connect(ctx, opts)
	if err == nil {
		err = c.PublishFrom(ctx, func() error {
			_, err := stored.SendOutbox(ctx, c, stored.OutboxStart())
			return err
		})
	}
	if err != nil {
		return stored.WithUnsent(narrator.Failure(err))
	}
	f.streams.Note("sent " + output.Count(c.Tally().Confirmed, "message"))
	return nil
}
