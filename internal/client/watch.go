package client

import (
	"cmp"
	"sync/atomic"
	"time"

	"mqtk/internal/state"
	"mqtk/internal/transport"
)

const (
	// looksPerLimit is how often the upload is looked at within a limit on silence.
	looksPerLimit = 3
	// A timer that is this late shows that the process was stopped, which is not the broker's silence.
	stoppedAfter = time.Second
)

// watch finds a connection that has gone silent.
type watch struct {
	written atomic.Int64                // bytes, in all
	silence atomic.Pointer[SilentError] // set once it is found

	// Under the client's lock.
	timer  *time.Timer
	due    time.Time // of the timer
	heard  time.Time // the latest sign of life
	upload state.Upload
}

func (w *watch) lookAgainIn(d time.Duration) {
	w.due = time.Now().Add(d)
	w.timer.Reset(d)
}

// startWatch is called with the lock held.
func (c *Client) startWatch(l *link) {
	l.watch.timer = time.AfterFunc(Forever, func() { c.lookForLife(l) })
	c.expectLife(l)
}

// expectLife starts the wait for a sign of life, under the limit that holds now. The caller holds the lock.
func (c *Client) expectLife(l *link) {
	l.watch.heard = time.Now()
	if limit := c.silenceLimit(l).For; limit > 0 || c.flushing > 0 {
		l.watch.lookAgainIn(c.lookEvery(cmp.Or(limit, c.opts.Timeout)))
	}
}

// lookEvery allows for the shorter limit of a closing ping, which holds as soon as an upload before it ends. The caller holds the lock.
func (c *Client) lookEvery(limit time.Duration) time.Duration {
	if c.flushing > 0 && c.outbound.AwaitsOnlyPing() {
		limit = min(limit, c.opts.Timeout)
	}
	return limit / looksPerLimit
}

// silenceLimit returns the silence that would end the connection; a length of 0 means none.
// A script should not wait out the keep-alive for its last ping. The caller holds the lock.
func (c *Client) silenceLimit(l *link) SilentError {
	limit := SilentError{For: l.limits.Silence()}
	limit.ClosingPing = c.flushing > 0 && c.outbound.AwaitsOnlyPing() && !l.watch.upload.HasBacklog() && !l.uploading
	if limit.ClosingPing && (limit.For == 0 || c.opts.Timeout < limit.For) {
		limit.For = c.opts.Timeout
	}
	return limit
}

// lookForLife ends a connection on which nothing has come, and nothing has left, for too long.
func (c *Client) lookForLife(l *link) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.link != l {
		return
	}
	w := &l.watch
	now := time.Now()
	uploading := w.upload.Look(w.written.Load(), transport.Backlog(l.stream))
	if uploading || c.handling || now.Sub(w.due) > stoppedAfter {
		w.heard = now
	}

	limit := c.silenceLimit(l)
	if limit.For == 0 {
		w.lookAgainIn(max(c.opts.Timeout, time.Second)) // the closing ping may be behind an upload
		return
	}
	step := c.lookEvery(limit.For)
	if w.upload.HasBacklog() || !l.uploading { // or else a write is stuck, and its end will be the sign
		limit.For += w.upload.Allowance(c.outbound.BytesBeforeAnswer())
	}
	if left := limit.For - now.Sub(w.heard); left > 0 {
		w.lookAgainIn(min(left, step))
		return
	}
	w.silence.Store(&limit)
	l.Close()
}
