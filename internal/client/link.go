package client

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

const (
	// writeChunk is how much may wait before Publish does.
	writeChunk = 256 << 10
	busyBuffer = 16 << 10
)

// link is the client's use of one connection.
type link struct {
	*Conn
	client   *Client
	limits   state.Limits
	opened   time.Time
	tryWrite func([]byte) int // may be nil
	hasInput func() bool      // may be nil; see [Client.gatherWindow]
	written  chan struct{}    // closed when nothing more will be written

	// Under the client's lock.
	ahead           [][]byte // large payloads and what came before each, which go before pending
	pending         []byte   // packets that the writer has yet to take
	spare           []byte   // the buffer that the writer has emptied
	late            []byte   // see [Client.queueReplies]
	acknowledged    bool     // it has carried an acknowledgement of ours
	brisk           bool     // see [Client.mayLeaveAtOnce]
	writer          bool     // the writing goroutine runs, and its bytes go first; or it has ended for good
	uploading       bool     // it is writing more than a ping
	sealed          bool     // pending holds the last of them
	pingDue         bool     // the keep-alive has come round
	dropped         bool     // by [Client.Drop]
	moved           bool     // the broker has delivered or confirmed something
	answeredRequest bool     // a SUBACK or UNSUBACK has come
	chasing         bool     // see [Client.chaseRequests]
	pings           state.Pings
	pingTimer       *time.Timer
	arriving        time.Time // see [Client.Arriving]
	released        time.Time // see [Client.Released]
	received        int       // messages
	watch           watch

	parked  atomic.Pointer[func()] // resumes the reading; nil while a goroutine has that
	auths   chan *packet.Auth      // takes the AUTH that the broker owes
	authDue atomic.Bool

	// Only the reading goroutine uses these.
	overrun    bool          // see [state.Inbound.Overruns]
	quickTurns uint8         // see [Crowd.park]
	lastTurn   time.Duration // from opened
	batch      batch
}

func (c *Client) newLink(conn *Conn, e *Connected) *link {
	l := &link{Conn: conn, client: c, limits: e.Limits, opened: e.At, written: make(chan struct{})}
	if conn.trace == nil { // the writer does the tracing
		l.tryWrite = transport.TryWriter(conn.stream)
	}
	if c.opts.Store != nil {
		l.hasInput = transport.Peeker(conn.stream)
	}
	return l
}

// Close drops the connection, and lets the reader find that out.
func (l *link) Close() {
	l.Conn.Close()
	l.wake()
}

func (l *link) backedUp() bool { return l != nil && (len(l.pending) >= writeChunk || len(l.ahead) > 0) }

// attach queues a large payload behind the pending bytes, without a copy.
func (l *link) attach(payload []byte) {
	l.ahead = append(l.ahead, l.pending, payload)
	l.pending = nil
}

// makeRoom grows a busy buffer in one step. Growing by append would touch five times the memory.
func (l *link) makeRoom() {
	if len(l.pending) > busyBuffer && cap(l.pending) < writeChunk {
		l.pending = slices.Grow(l.pending, writeChunk)
	}
}

// push gets the pending bytes on their way. It writes at once what the socket takes:
// starting the writer costs more than a small write, and moves a large one to another core's cache.
func (l *link) push() {
	small := len(l.pending) > 0 && len(l.pending) < 2*writeChunk
	if small && l.tryWrite != nil && !l.writer && !l.sealed && len(l.ahead) == 0 {
		taken := l.tryWrite(l.pending)
		l.watch.written.Add(int64(taken))
		left := copy(l.pending, l.pending[taken:])
		l.pending = l.pending[:left]
	}
	if !l.writer && l.hasWork() {
		l.writer = true
		go l.client.write(l)
	}
}

func (l *link) hasWork() bool { return len(l.pending) > 0 || len(l.ahead) > 0 || l.sealed || l.pingDue }

// seal queues the last packet, and allows the broker a moment to read it.
func (l *link) seal(cause error, props packet.Properties) {
	l.pending = append(l.pending, l.late...)
	farewell := packet.Disconnect{Props: props}
	breach, breached := errors.AsType[*packet.Error](cause)
	if breached {
		farewell.Reason = breach.Code
	}
	// A DISCONNECT of 3.x can only say that all is well, and cancels the will.
	if !breached || l.limits.Version == packet.V5 {
		l.pending = farewell.Append(l.pending, l.limits.Version)
	}
	l.sealed = true
	l.push()
	time.AfterFunc(closeGrace, l.Close)
}

// abandon closes the connection, and sends nothing more.
func (l *link) abandon() {
	if l != nil {
		l.Close()
		l.sealed = true
		l.ahead = nil
		l.pending = nil
		l.watch.timer.Stop()
		l.pingTimer.Stop()
		l.push()
	}
}

// fill waits for bytes.
func (l *link) fill() error {
	err := l.reader.Fill()
	if err == nil {
		return nil
	}
	if silence := l.watch.silence.Load(); silence != nil {
		return &streamError{silence}
	}
	return &streamError{err}
}
