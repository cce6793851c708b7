package topics

import (
	"context"
	"sync"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/topictree"
)

const redrawEvery = 500 * time.Millisecond

// survey is what has been heard so far.
type survey struct {
	*options
	streams    *output.Streams
	subscribed chan struct{}

	mu              sync.Mutex
	tree            topictree.Tree
	started, summed time.Time
	offline         bool
	drawing         bool
	untold          []client.Event // kept for when the screen is given back
	narrator        explain.Narrator
}

func (s *survey) Message(p *packet.Publish) (full bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tree.Add(&p.Message)
	return false, nil
}

func (s *survey) Flush() error { return nil }

func (s *survey) notify(event client.Event) {
	const mostUntold = 100
	s.mu.Lock()
	defer s.mu.Unlock()
	_, s.offline = event.(client.Interrupted)
	if _, ok := event.(client.Subscribed); ok && s.started.IsZero() {
		s.started = time.Now()
		s.summed = s.started
		close(s.subscribed)
	}
	if !s.drawing {
		s.narrator.Notify(event)
	} else if len(s.untold) < mostUntold {
		s.untold = append(s.untold, event)
	}
}

func (s *survey) setDrawing(drawing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, event := range s.untold {
		s.narrator.Notify(event)
	}
	s.drawing, s.untold = drawing, nil
}

func run(ctx context.Context, o *options, streams *output.Streams) error {
	s := &survey{options: o, streams: streams, subscribed: make(chan struct{}), narrator: explain.Narrator{Streams: streams}}
	opts := o.client
	opts.Handler, opts.Notify = s, s.notify
	for _, filter := range o.filters {
		opts.Subscriptions.Wanted = append(opts.Subscriptions.Wanted, state.Subscription{Subscription: packet.Subscription{Filter: filter}})
	}
	c, err := client.Connect(ctx, opts)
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
	case <-time.After(opts.Timeout):
		_ = c.Close()
		return exit.Lost.Errorf("the broker did not answer the subscription within %v", opts.Timeout).WithHint("--connect-timeout waits longer")
	}
	s.listen(ctx, c)
	listened := time.Since(s.started)
	lost := c.Close()

	// What was heard before a connection was lost for good is still reported.
	if err := s.report(listened); err != nil || lost == nil {
		return err
	}
	return explain.Failure(lost)
}

// listen waits for the end, and meanwhile draws the tree on a terminal.
func (s *survey) listen(ctx context.Context, c *client.Client) {
	var over, redraw <-chan time.Time
	if s.duration > 0 {
		over = time.After(s.duration)
	}
	// The packets that -d prints would tear the picture.
	if out := s.streams.Out; out.Live && !s.json && (s.client.Trace == nil || !s.streams.Err.Terminal) {
		s.setDrawing(true)
		defer s.setDrawing(false)
		defer takeScreen(out)()
		redraw = time.After(redrawEvery / 5)
	} else if s.duration == 0 && s.streams.Err.Terminal {
		s.streams.Note("listening; Ctrl-C ends with the report")
	}
	for gone := s.streams.Out.ReaderGone(); ; redraw = time.After(redrawEvery) {
		select {
		case <-redraw:
			drawScreen(s.streams.Out, s.frame(topictree.Window(s.streams.Out)))
			continue
		case <-over:
		case <-gone:
		case <-ctx.Done():
		case <-c.Done():
		}
		return
	}
}
