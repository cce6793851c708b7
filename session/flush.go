package session

import (
	"cmp"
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
		if dropped, err := stored.Drop(drop); err != nil {
			return err
		} else if dropped > 0 {
			f.streams.Note(stored.Aside())
		}
	}
	if unsent, err := stored.Unsent(); err != nil {
		return err
	} else if unsent == 0 {
		f.streams.Note(fmt.Sprintf("session %q has nothing to send", f.Name))
		return nil
	}

	narrator := f.Narrator(f.streams, &opts)
	opts.Notify = narrator.Notify
	c, err := client.Connect(ctx, opts)
	if err == nil {
		err = send(ctx, c, stored)
	}
	if err != nil {
		return stored.WithUnsent(narrator.Failure(err))
	}
	f.streams.Note("sent " + output.Count(c.Tally().Confirmed, "message"))
	return nil
}

func send(ctx context.Context, c *client.Client, stored *connect.Stored) error {
	// Once all is confirmed, a connection that ends badly changes nothing.
	defer c.Close()
	// Only closing frees a publish that waits for the broker.
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	_, err := stored.SendOutbox(ctx, c, stored.OutboxStart())
	// What went before a message that cannot be sent is still finished, so that this one comes first.
	if err = cmp.Or(c.Flush(ctx), err); err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return nil
}
