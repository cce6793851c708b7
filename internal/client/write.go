package client

import (
	"time"

	"mqtk/internal/transport"
)

const (
	// A write buffer that a large message grew beyond this is not kept.
	keptBuffer = 8 << 20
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
		size := len(buf)
		if size >= 2*writeChunk {
			size = writeChunk
		}
		start := time.Now()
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
