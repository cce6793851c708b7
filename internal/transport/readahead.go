package transport

import "net"

// readAheadConn takes all that has arrived in one read. Its buffer grows only while reads fill it,
// so that an idle connection stays small.
type readAheadConn struct {
	net.Conn
	buf     []byte
	unread  []byte // the part of buf that is not handed out yet
	wasFull bool   // the last read filled buf

	// onlyBuffered makes Read return errWouldBlock once the buffer is empty.
	onlyBuffered bool
}

// NetConn is for [Backlog].
func (c *readAheadConn) NetConn() net.Conn { return c.Conn }

func (c *readAheadConn) Read(p []byte) (int, error) {
	if len(c.unread) == 0 {
		if c.onlyBuffered {
			return 0, errWouldBlock
		}

		const smallest, largest = 512, 256 << 10
		if c.buf == nil || c.wasFull && len(c.buf) < largest {
			c.buf = make([]byte, min(max(smallest, 8*len(c.buf)), largest))
		}
		n, err := c.Conn.Read(c.buf)
		c.unread = c.buf[:n]
		c.wasFull = n == len(c.buf)
		if n == 0 {
			return 0, err
		}
	}

	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

// wouldBlockError is a read that would have had to wait. It calls itself
// temporary, because crypto/tls gives up on a stream after any other error.
type wouldBlockError struct{}

var errWouldBlock net.Error = wouldBlockError{}

func (wouldBlockError) Error() string { return "nothing more has arrived" }

func (wouldBlockError) Timeout() bool { return true }

func (wouldBlockError) Temporary() bool { return true }
