package sub

import (
	"context"
	"errors"
	"sync/atomic"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/idle"
	"mqtk/internal/state"
)

var (
	// errFinished is the cause of an end that was asked for.
	errFinished  = errors.New("finished")
	errNoSession = errors.New("the broker has no session")
)

// progress hears of batches from the handler and of connections from the
// listener, and stops the run once sub has done what it was asked.
type progress struct {
	*options
	stop context.CancelCauseFunc

	quiet  idle.Watch
	heard  atomic.Bool
	enough atomic.Bool // the handler wants no more messages
}

func newProgress(o *options, stop context.CancelCauseFunc) *progress {
	p := &progress{options: o, stop: stop, quiet: idle.Watch{Limit: o.idle, Patience: o.client.Timeout}}
	p.enough.Store(o.subscribeOnly)
	return p
}

func (p *progress) startBatch() {
	p.quiet.StartBatch()
	p.heard.Store(true)
}

// isUnheard reports subscriptions that are in place, and have never brought a message.
func (p *progress) isUnheard() bool { return p.quiet.Subscribed() && !p.heard.Load() }

func (p *progress) endBatch(enough bool) {
	p.quiet.EndBatch()
	p.enough.Store(enough)
	p.finishIfDone()
}

func (p *progress) notify(event client.Event) {
	if err := p.quiet.Notify(event); err != nil {
		p.stop(err)
	}
	e, connected := event.(client.Connected)
	if connected && e.Subscriptions+len(p.unsubscribe) == 0 && !e.Verdict.MayContinue() && e.Verdict != state.Unexpected {
		p.stop(exit.Mismatch.Errorf("%w for client id %q, and no filter was given", errNoSession, p.client.Connect.ClientID).
			WithHint("name the filters with -t"))
	}
	p.finishIfDone()
}

// finishIfDone holds back the end until the broker has confirmed the subscriptions,
// which a resumed session's messages can overtake.
func (p *progress) finishIfDone() {
	if p.enough.Load() && p.quiet.Subscribed() {
		p.stop(errFinished)
	}
}

// awaitIdle is --idle.
func (p *progress) awaitIdle(ctx context.Context, c *client.Client) error {
	if err := p.quiet.Await(ctx, c); !errors.Is(err, idle.ErrQuiet) {
		return err
	}
	return errFinished
}
