package client

import (
	"sync"
	"time"

	"mqtk/internal/transport"
)

const (
	// A connection is busy, and keeps its goroutine, once busyAfter reads in a row were less than idleAfter apart.
	idleAfter = 20 * time.Millisecond
	busyAfter = 8
)

// MostHandshakes is how many of a crowd's dropped clients connect at once. It still overruns a usual listen queue.
const MostHandshakes = 256

// Crowd lets thousands of clients share their goroutines, whose stacks would be half of their memory.
// A quiet connection has none, and clients that were dropped together queue for their handshakes.
type Crowd struct {
	waker *transport.Waker

	mu      sync.Mutex
	queue   []func()
	workers int
}

// NewCrowd returns a crowd for [Options.Crowd].
func NewCrowd() *Crowd { return &Crowd{waker: transport.NewWaker()} }

// Close frees the crowd, once its clients have ended.
func (c *Crowd) Close() { c.waker.Close() }

// park has resume called on a new goroutine when the link has something to read, or is
// closed. It reports false if the caller has to wait by itself.
func (c *Crowd) park(l *link, resume func()) bool {
	before := l.lastTurn
	l.lastTurn = time.Since(l.opened)
	if l.lastTurn-before < idleAfter {
		l.quickTurns = min(l.quickTurns, busyAfter) + 1
	} else {
		l.quickTurns = 0
	}
	if l.quickTurns > busyAfter {
		return false
	}
	l.parked.Store(&resume)
	if c.waker.WhenReadable(l.stream, l.wake) {
		return true
	}
	return l.parked.Swap(nil) == nil // a close may have woken it meanwhile
}

// wake resumes the reading of a link that is parked.
func (l *link) wake() {
	if resume := l.parked.Swap(nil); resume != nil {
		go (*resume)()
	}
}

// inTurn runs a handshake when it is its turn. A nil crowd runs it at once.
func (c *Crowd) inTurn(handshake func()) {
	if c == nil {
		handshake()
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queue = append(c.queue, handshake)
	if c.workers < MostHandshakes {
		c.workers++
		go c.work()
	}
}

func (c *Crowd) work() {
	for handshake := c.take(); handshake != nil; handshake = c.take() {
		handshake()
	}
}

// take returns nil when the worker must end.
func (c *Crowd) take() func() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.queue) == 0 {
		c.workers--
		return nil
	}
	next := c.queue[0]
	c.queue[0] = nil
	c.queue = c.queue[1:]
	return next
}
