// Package idle is --idle: it tells a broker that has nothing more from a link that has died.
package idle

import (
	"errors"
	"sync"
	"time"

	"mqtk/internal/client"
)

// ErrQuiet is a broker that has shown that it has no more messages.
var ErrQuiet = errors.New("the broker has no more")

// Watch hears of batches from a handler, and of connections from a listener.
type Watch struct {
	Limit    time.Duration // of the quiet; 0 for none
	Patience time.Duration // for the ping that confirms it

	mu sync.Mutex
	activity
	lastBatch time.Time // or else the first event
}

type activity struct {
	subscribed bool
	inBatch    bool
	quietSince time.Time
	loss       error // of the connection, until another is up
}

// StartBatch notes that the handler is at work.
func (w *Watch) StartBatch() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.inBatch = true
}

// EndBatch starts the quiet.
func (w *Watch) EndBatch() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.inBatch = false
	w.lastBatch = time.Now()
	w.quietSince = w.lastBatch
}

// Notify returns an error for connections that keep closing. Each starts the wait anew, so they would put the end off for ever.
func (w *Watch) Notify(event client.Event) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.lastBatch.IsZero() {
		w.lastBatch = time.Now()
	}
	switch e := event.(type) {
	case client.Connected:
		w.subscribed = false
		w.loss = nil
	case client.Subscribed:
		w.subscribed = true
		w.quietSince = time.Now()
	case client.Interrupted:
		w.subscribed = false
		w.loss = e.Cause
		w.quietSince = time.Now()
		if e.Flapping && w.Limit > 0 && time.Since(w.lastBatch) > w.Limit {
			return w.notRegained(e.Cause)
		}
	}
	return nil
}

// Subscribed reports a connection on which the broker has answered every subscription.
func (w *Watch) Subscribed() bool { return w.snapshot().subscribed }

func (w *Watch) snapshot() activity {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.activity
}
