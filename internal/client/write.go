package client

import (
	"slices"
	"time"

	"mqtk/internal/transport"
)

const (
	// A write buffer that a large message grew beyond this is not kept.
	keptBuffer = 8 << 20
	// writePiece is small enough to end now and then, even on a slow link.
	writePiece = 32 << 10
	// A write that takes this long had to wait for the broker to read.
	slowWrite = 100 * time.Millisecond
)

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
			c.ping(l, true)
		}
		ahead := l.ahead
		l.ahead = nil
		buf, l.pending = l.pending, buf[:0]
		if c.hasRoom() {
			c.room.Broadcast()
		}
		last := l.sealed
		l.writing = true
		c.mu.Unlock()

		if c.writePieces(l, ahead) != nil || c.writeAll(l, buf) != nil {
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

// writePieces writes pieces that are whole packets only together.
func (c *Client) writePieces(l *link, pieces [][]byte) error {
	if l.trace != nil {
		return c.writeAll(l, slices.Concat(pieces...))
	}
	for _, piece := range pieces {
		if err := c.writeAll(l, piece); err != nil {
			return err
		}
	}
	return nil
}

func (c *Client) writeAll(l *link, buf []byte) error {
	l.traceSent(buf)
	for len(buf) > 0 {
		size := min(len(buf), writePiece)
		start := time.Now()
		if _, err := l.stream.Write(buf[:size]); err != nil {
			return err
		}
		l.watch.written.Add(int64(size))
		// Not every stream can tell its backlog, and then this is the only sign that the broker takes our data.
		if time.Since(start) >= slowWrite {
			c.mu.Lock()
			l.watch.heard = time.Now()
			c.mu.Unlock()
		}
		buf = buf[size:]
	}
	return nil
}
