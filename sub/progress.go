package sub

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/state"
	"mqtk/internal/topic"
)

// errFinished is the cause of an end that was asked for.
var errFinished = errors.New("finished")

var (
	errNoSession = errors.New("the broker has no session")
	errStalled   = errors.New("part of a message came, and the rest did not")
)

// progress stands between the client and the handler that writes, and decides
// which messages are written, and when sub has done what it was asked.
type progress struct {
	*options
	next    client.Handler
	stop    context.CancelCauseFunc
	remover remover

	// Only the client's reading goroutine uses these.
	taken      int64
	inBatch    bool
	lastBatch  time.Time // or else the start
	subscribed bool
	live       bool // a message has ended --retained-only

	mu        sync.Mutex
	idleTimer *time.Timer
	trouble   error // why silence does not show that the broker has no more
}

func (p *progress) Message(m *packet.Publish) (full bool, err error) {
	if p.retainedOnly && !m.Retain && !p.done() {
		if p.live = true; !p.inBatch { // or else Flush gets to it
			p.waitForMore()
		}
	}
	if p.done() {
		return false, client.ErrEnough
	}
	if !p.inBatch {
		p.inBatch = true
		p.pauseIdle()
	}
	if p.hides(m) {
		return false, nil
	}
	if p.percent < 100 && 100*rand.Float64() >= p.percent {
		p.taken++ // as mosquitto_sub counts
		return false, nil
	}
	spoiled := p.rendered.Spoiled()
	if full, err = p.next.Message(m); errors.Is(err, render.ErrNoResult) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if p.taken++; p.removeRetained && m.Retain && len(m.Payload) > 0 && p.rendered.Spoiled() == spoiled {
		p.remover.note(m.Topic)
	}
	return full, nil
}

// hides reports a message that is acknowledged, but neither written nor counted.
func (p *progress) hides(m *packet.Publish) bool {
	for _, filter := range p.hidden {
		if topic.Match(filter, m.Topic) {
			return true
		}
	}
	// The broker sends each removal back, in this run or the next, and that is no job.
	isRemoval := p.removeRetained && p.command != "" && len(m.Payload) == 0
	return isRemoval || m.Retain && p.subscribing.HideRetained
}

func (p *progress) Flush() error {
	if err := p.next.Flush(); err != nil {
		return err
	}
	p.inBatch, p.lastBatch = false, time.Now()
	p.remover.flushed()
	p.waitForMore()
	return nil
}

func (p *progress) done() bool { return p.subscribeOnly || p.live || p.count > 0 && p.taken == p.count }

func (p *progress) notify(event client.Event) {
	switch e := event.(type) {
	case client.Connected:
		p.subscribed = false
		p.pauseIdle()
		p.remover.connected(e)
		if e.Subscriptions+len(p.unsubscribe) == 0 && !e.Verdict.MayContinue() && e.Verdict != state.Unexpected {
			p.stop(exit.Mismatch.Errorf("%w for client id %q, and no filter was given", errNoSession, p.client.Connect.ClientID).
				WithHint("name the filters with -t"))
		}
	case client.Subscribed:
		p.subscribed = true
		p.waitForMore()
	case client.Arriving:
		if bool(e) && p.subscribed {
			p.restartIdle(errStalled)
		} else {
			p.waitForMore()
		}
	case client.Interrupted:
		p.subscribed = false
		// Each connection starts the wait anew, so those that keep closing would put the end off for ever.
		if p.restartIdle(e.Cause); e.Flapping && p.idle > 0 && time.Since(p.lastBatch) > p.idle {
			p.idleElapsed()
		}
	}
}

// waitForMore holds back the end until the broker has confirmed the
// subscriptions, which a resumed session's messages can overtake.
func (p *progress) waitForMore() {
	switch {
	case !p.subscribed:
	case p.done():
		p.stop(errFinished)
	default:
		p.restartIdle(nil)
	}
}

// pauseIdle keeps a slow reader, or a slow SUBACK, from counting as a quiet broker.
func (p *progress) pauseIdle() {
	if p.idleTimer != nil {
		p.idleTimer.Stop()
	}
}

func (p *progress) restartIdle(trouble error) {
	if p.idle == 0 {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.trouble = trouble; p.idleTimer == nil {
		p.idleTimer = time.AfterFunc(p.idle, p.idleElapsed)
	} else {
		p.idleTimer.Reset(p.idle)
	}
}

func (p *progress) idleElapsed() {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.trouble == nil:
		p.stop(errFinished)
	case errors.Is(p.trouble, errStalled):
		p.stop(exit.Lost.Errorf("%w within --idle %v", p.trouble, p.idle).WithHint("on a slow link, give a longer time"))
	default: // exit 0 would say that the broker has nothing more, and nobody knows that
		p.stop(exit.Lost.Errorf("%w; not regained within --idle %v, so messages may be waiting", p.trouble, p.idle))
	}
}
