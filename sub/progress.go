package sub

import (
	"context"
	"errors"
	"sync"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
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

	mu sync.Mutex
	activity
	lastBatch time.Time // or else the start
	heard     bool
	enough    bool // the handler wants no more messages
}

// activity is what --idle goes by.
type activity struct {
	subscribed bool
	inBatch    bool
	quietSince time.Time
	loss       error // of the connection, until another is up
}

func newProgress(o *options, stop context.CancelCauseFunc) *progress {
	return &progress{options: o, stop: stop, lastBatch: time.Now(), enough: o.subscribeOnly}
}

func (p *progress) startBatch() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.inBatch = true
	p.heard = true
}

// isUnheard reports subscriptions that are in place, and have never brought a message.
func (p *progress) isUnheard() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.subscribed && !p.heard
}

func (p *progress) endBatch(enough bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.inBatch = false
	p.enough = enough
	p.lastBatch = time.Now()
	p.quietSince = p.lastBatch
	p.finishIfDone()
}

func (p *progress) notify(event client.Event) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch e := event.(type) {
	case client.Connected:
		p.subscribed = false
		p.loss = nil
		if e.Subscriptions+len(p.unsubscribe) == 0 && !e.Verdict.MayContinue() && e.Verdict != state.Unexpected {
			p.stop(exit.Mismatch.Errorf("%w for client id %q, and no filter was given", errNoSession, p.client.Connect.ClientID).
				WithHint("name the filters with -t"))
		}
	case client.Subscribed:
		p.subscribed = true
		p.quietSince = time.Now()
		p.finishIfDone()
	case client.Interrupted:
		p.subscribed = false
		p.loss = e.Cause
		p.quietSince = time.Now()
		// Each connection starts the wait anew, so those that keep closing would put the end off for ever.
		if e.Flapping && p.idle > 0 && time.Since(p.lastBatch) > p.idle {
			p.stop(p.notRegained(e.Cause))
		}
	}
}

// finishIfDone holds back the end until the broker has confirmed the subscriptions,
// which a resumed session's messages can overtake. The caller holds the lock.
func (p *progress) finishIfDone() {
	if p.subscribed && p.enough {
		p.stop(errFinished)
	}
}

func (p *progress) snapshot() activity {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.activity
}
