package client

import (
	"errors"
	"os"
	"slices"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

const (
	// writeChunk is the most that one write takes, and how much may wait before Publish does.
	writeChunk = 256 << 10
	busyBuffer = 16 << 10
	// A write buffer that a large message grew beyond this is not kept.
	keptBuffer = 8 << 20
	// A write that takes this long had to wait for the broker to read.
	slowWrite = 100 * time.Millisecond
)

// link is the client's use of one connection.
type link struct {
	*Conn
	limits   state.Limits
	opened   time.Time
	tryWrite func([]byte) int // may be nil
	wake     chan struct{}
	written  chan struct{} // closed when the writer has stopped

	// Under the client's lock.
	pending []byte // packets that the writer has yet to take
	writing bool   // the writer has bytes, which go first
	sealed  bool   // pending holds the last of them
	moved   bool   // the broker has delivered or confirmed something
	pongs   int    // answers to the pings sent since it last confirmed anything that was due

	// Only the reading goroutine uses these.
	batch    batch
	arriving Arriving
}

func (l *link) backedUp() bool { return l != nil && len(l.pending) >= writeChunk }

// makeRoom grows a busy buffer in one step. Growing by append would touch five times the memory.
func (l *link) makeRoom() {
	if len(l.pending) > busyBuffer && cap(l.pending) < writeChunk {
		l.pending = slices.Grow(l.pending, writeChunk)
	}
}

// push gets the pending bytes on their way. It writes at once what the socket takes:
// waking the writer costs more than a small write, and moves a large one to another core's cache.
func (l *link) push() {
	if n := len(l.pending); n > 0 && n < 2*writeChunk && l.tryWrite != nil && !l.writing && !l.sealed {
		l.pending = l.pending[:copy(l.pending, l.pending[l.tryWrite(l.pending):])]
	}
	if len(l.pending) > 0 || l.sealed {
		select {
		case l.wake <- struct{}{}:
		default:
		}
	}
}

// seal queues the last packet, and allows the broker a moment to read it.
func (l *link) seal(cause error, props packet.Properties) {
	if l.sealed {
		return
	}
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
		l.sealed, l.pending = true, nil
		l.push()
	}
}

// expectLife restarts the wait for a sign of life.
func (l *link) expectLife() {
	if silence := l.limits.Silence(); silence > 0 {
		_ = l.stream.SetReadDeadline(time.Now().Add(silence)) // on a closed stream, the read fails anyway
	}
}

// fill waits for bytes. The wait starts now, so time spent in the handler is
// not held against the broker.
func (l *link) fill() error {
	l.expectLife()
	switch err := l.reader.Fill(); {
	case err == nil:
		return nil
	case errors.Is(err, os.ErrDeadlineExceeded):
		return &streamError{&SilentError{l.limits.Silence()}}
	default:
		return &streamError{err}
	}
}

// write is the writing goroutine. After a failed write it just stops: the
// reader still has to get what the broker said last, and then fails too.
func (c *Client) write(l *link) {
	defer close(l.written)
	var pingDue <-chan time.Time
	if l.limits.KeepAlive > 0 {
		ticker := time.NewTicker(l.limits.KeepAlive)
		defer ticker.Stop()
		pingDue = ticker.C
	}
	var buf []byte
	for {
		ping := false
		select {
		case <-l.wake:
		case <-pingDue:
			ping = true
		}
		c.mu.Lock()
		if ping && !l.sealed {
			l.pending = c.outbound.Ping(l.pending)
			c.excusePings(l, false)
		}
		buf, l.pending = l.pending, buf[:0]
		if c.hasRoom() {
			c.room.Broadcast()
		}
		last := l.sealed
		l.writing = true
		c.mu.Unlock()

		if l.writeAll(buf) != nil {
			return
		}
		if last {
			transport.CloseWrite(l.stream)
			return
		}
		if cap(buf) > keptBuffer {
			buf = nil
		}
		c.mu.Lock()
		l.writing = false
		c.mu.Unlock()
	}
}

func (l *link) writeAll(buf []byte) error {
	l.traceSent(buf)
	for len(buf) > 0 {
		size, start := len(buf), time.Now()
		if size >= 2*writeChunk {
			size = writeChunk
		}
		if _, err := l.stream.Write(buf[:size]); err != nil {
			return err
		}
		// On a slow link a ping waits behind the data. A broker that is still
		// taking that data is alive, though it has nothing to say yet.
		if time.Since(start) >= slowWrite {
			l.expectLife()
		}
		buf = buf[size:]
	}
	return nil
}
