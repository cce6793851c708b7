package topics

import (
	"cmp"
	"context"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

const redrawEvery = 500 * time.Millisecond

func run(ctx context.Context, o *options, streams *output.Streams) error {
	// Closing the client waits for its handler, so a --jq that is still at work is stopped first.
	jqCtx, stopJQ := context.WithCancel(ctx)
	defer stopJQ()
	s := &survey{
		options:    o,
		streams:    streams,
		subscribed: make(chan struct{}),
		viewer:     o.payloads.Viewer(jqCtx),
		narrator:   explain.Narrator{Streams: streams},
	}

	c, err := client.Connect(ctx, s.clientOptions())
	if err != nil {
		return explain.Failure(err)
	}
	select {
	case <-s.subscribed:
	case <-c.Done():
		return explain.Failure(c.Close())
	case <-ctx.Done():
		_ = c.Close()
		return context.Cause(ctx)
	case <-time.After(o.client.Timeout):
		stopJQ()
		_ = c.Close()
		return exit.Lost.Errorf("the broker did not answer the subscription within %v", o.client.Timeout).WithHint("--connect-timeout waits longer")
	}

	s.listen(ctx, c)
	listened := time.Since(s.started)
	stopJQ()
	outage := c.Outage()
	lost := cmp.Or(c.Close(), outage)

	// What was heard before a connection was lost and not regained is still reported.
	if err := s.report(listened); err != nil || lost == nil {
		return err
	}
	return explain.Failure(lost)
}

func (s *survey) clientOptions() client.Options {
	opts := s.client
	opts.Handler = s
	opts.Notify = s.notify
	for _, filter := range s.filters {
		wanted := state.Subscription{Subscription: packet.Subscription{Filter: filter}}
		opts.Subscriptions.Wanted = append(opts.Subscriptions.Wanted, wanted)
	}
	return opts
}

// listen waits for the end, and meanwhile draws the tree on a terminal.
func (s *survey) listen(ctx context.Context, c *client.Client) {
	out := s.streams.Out
	var over, redraw <-chan time.Time
	if s.duration > 0 {
		over = time.After(s.duration)
	}

	debugOnScreen := s.client.Trace != nil && s.streams.Err.Terminal // the packets that -d prints would tear the picture
	if out.Live && !s.json && !debugOnScreen {
		s.setDrawing(true)
		defer s.setDrawing(false)
		giveBack := takeScreen(out)
		defer giveBack()
		redraw = time.After(redrawEvery / 5)
	} else if s.duration == 0 && s.streams.Err.Terminal {
		s.streams.Note("listening; Ctrl-C ends with the report")
	}

	readerGone := out.ReaderGone()
	for {
		select {
		case <-redraw:
			drawScreen(out, s.frame(out.Window()))
			redraw = time.After(redrawEvery)
			continue
		case <-over:
		case <-readerGone:
		case <-ctx.Done():
		case <-c.Done():
		}
		return
	}
}
