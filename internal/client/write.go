package client

import (
	"cmp"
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
	pingSize  = 2
)

// write is the writing goroutine. It runs only while there is something to write, so that an
// idle connection needs no stack for it. After a failed write it just stops: the
// reader still has to get what the broker said last, and then fails too.
func (c *Client) write(l *link) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for l.hasWork() {
		if l.pingDue && !l.sealed {
			c.ping(l, true)
		}
		l.pingDue = false
		ahead, buf, last := l.ahead, l.pending, l.sealed
		l.ahead = nil
		l.pending = l.spare[:0]
		l.spare = nil
		if c.hasRoom() {
			c.room.Broadcast()
		}
		l.uploading = len(ahead) > 0 || len(buf) > pingSize

		c.mu.Unlock()
		failed := c.writePieces(l, ahead) != nil || c.writeAll(l, buf) != nil
		if last && !failed {
			l.finish()
		}
		c.mu.Lock()

		if last || failed {
			close(l.written)
			return
		}
		if cap(buf) <= keptBuffer {
			l.spare = buf
		}
		l.uploading = false
	}
	l.writer = false
}

// finish follows the last write. Nothing changes a sealed link, so it needs no lock.
func (l *link) finish() {
	transport.CloseWrite(l.stream)
	if l.brisk && transport.IsQuiet(l.stream) {
		l.Close()
	}
}

// startKeepAlive is called with the lock held.
func (c *Client) startKeepAlive(l *link) {
	l.pingTimer = time.AfterFunc(cmp.Or(l.limits.KeepAlive, Forever), func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if !l.sealed {
			l.pingTimer.Reset(l.limits.KeepAlive)
			l.pingDue = true
			l.push()
		}
	})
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
