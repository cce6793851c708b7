package broker

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"mqtk/internal/packet"
)

const (
	connectWait = 10 * time.Second
	// A closing connection gets flushWait to take its last packets, then drainWait to hang up.
	flushWait = time.Second
	drainWait = 250 * time.Millisecond

	// batchSize is how much output is encoded ahead of the write in progress.
	batchSize = 128 << 10
	// maxReplyBytes is several times the acknowledgements of every packet id there is.
	maxReplyBytes = 4 << 20
	// maxWork is how many deliveries a reader makes before it lets others have the lock.
	maxWork = 100_000
)

// conn is one network connection, and the state that ends with it.
type conn struct {
	broker *Broker
	link   net.Conn
	closed bool

	// Set by the CONNECT.
	session   *session
	version   packet.Version
	keepAlive time.Duration
	window    int // how many QoS 1 and 2 messages may be unacknowledged
	maxPacket int

	aliases map[uint32][]byte

	out        []byte // encoded and not yet taken by the writer
	replyBytes int    // the part of out that the client asked for
	writing    bool
	writer     sync.WaitGroup
}

func newConn(b *Broker, link net.Conn) *conn {
	if tcp, ok := link.(*net.TCPConn); ok {
		// Behind megabytes of socket buffer, a slow reader would look like a stalled one.
		_ = tcp.SetWriteBuffer(batchSize)
	}
	_ = link.SetReadDeadline(b.now.Add(connectWait))
	return &conn{broker: b, link: link}
}

func (c *conn) String() string {
	if c.session != nil {
		return c.session.String()
	}
	return fmt.Sprintf("connection from %v", c.link.RemoteAddr())
}

func (c *conn) serve() {
	b, r := c.broker, packet.NewReader(c.link, 0)
	for open := true; open; {
		err := r.Fill()
		b.lock()
		if err == nil {
			err = c.handleBatch(r)
		}
		if err != nil && !c.closed {
			c.fail(err, r.Version)
		}
		open = !c.closed
		if open && c.session != nil {
			c.awaitNextPacket()
		}
		b.mu.Unlock()
	}
	c.hangUp()
	b.lock()
	delete(b.conns, c)
	b.mu.Unlock()
}

func (c *conn) handleBatch(r *packet.Reader) error {
	for b := c.broker; !c.closed; {
		p, err := r.Next()
		if p == nil {
			return err
		}
		if err := c.handle(p); err != nil {
			return err
		}
		if c.replyBytes > maxReplyBytes {
			return packet.Errorf(packet.QuotaExceeded, "it keeps sending and does not read the replies")
		}
		if b.work > maxWork {
			b.mu.Unlock()
			b.lock()
		}
	}
	return nil
}

// awaitNextPacket starts the keep-alive period after the batch, so that the
// time for which a publisher was held does not count as its silence.
func (c *conn) awaitNextPacket() {
	var deadline time.Time
	if c.keepAlive > 0 {
		deadline = c.broker.now.Add(c.keepAlive * 3 / 2)
	}
	_ = c.link.SetReadDeadline(deadline)
}

// fail closes the connection after an error in reading. v is the version that its CONNECT named, if any.
func (c *conn) fail(err error, v packet.Version) {
	b := c.broker
	breach, isBreach := errors.AsType[*packet.Error](err)
	timedOut := errors.Is(err, os.ErrDeadlineExceeded)
	switch {
	case isBreach && c.session == nil:
		b.logf("refused %v: %v", c, err)
		c.refuse(breach.Code, v)
	case isBreach:
		b.logf("closed %v: %v", c, err)
		c.disconnect(breach.Code)
	case timedOut && c.session == nil:
		b.logf("closed %v: no CONNECT within %v", c, connectWait)
	case timedOut:
		b.logf("closed %v: silent for 1.5 times its keep-alive of %v", c, c.keepAlive)
		c.disconnect(packet.KeepAliveTimeout)
	case errors.Is(err, io.ErrUnexpectedEOF):
		b.logf("lost %v in the middle of a packet", c)
	}
	c.close()
}

// disconnect closes the connection, and tells an MQTT 5 client why.
func (c *conn) disconnect(reason packet.Reason) {
	if c.version == packet.V5 && !c.closed {
		c.reply(&packet.Disconnect{Reason: reason})
	}
	c.close()
}

// close parts the connection from its session and wakes its reader, which hangs up.
func (c *conn) close() {
	if c.closed {
		return
	}
	c.closed = true
	_ = c.link.SetReadDeadline(c.broker.now)
	_ = c.link.SetWriteDeadline(c.broker.now.Add(flushWait))
	if c.session != nil {
		c.session.detach()
	}
}

// hangUp reads to the end first, because closing on unread data resets a TCP
// connection, and the client may then lose the last packets.
func (c *conn) hangUp() {
	c.writer.Wait()
	if tcp, ok := c.link.(*net.TCPConn); ok && tcp.CloseWrite() == nil {
		_ = tcp.SetReadDeadline(time.Now().Add(drainWait))
		_, _ = io.Copy(io.Discard, tcp)
	}
	_ = c.link.Close()
}

func (c *conn) reply(p packet.Packet) { c.replied(p.Append(c.out, c.version)) }

// ack is reply without the allocation that an interface value costs.
func (c *conn) ack(kind packet.Type, id uint16, reason packet.Reason) {
	p := packet.Ack{Kind: kind, ID: id, Reason: reason}
	c.replied(p.Append(c.out, c.version))
}

func (c *conn) replied(out []byte) {
	c.replyBytes += len(out) - len(c.out)
	c.output(out)
}

// output takes c.out with a packet appended. The writer needs the lock to
// start, so all that one batch of input causes leaves in one write.
func (c *conn) output(out []byte) {
	c.out = out
	if !c.writing {
		c.writing = true
		c.writer.Go(c.write)
	}
}

func (c *conn) write() {
	b := c.broker
	b.lock()
	defer b.mu.Unlock()
	var batch []byte
	for len(c.out) > 0 {
		batch, c.out = c.out, batch[:0]
		c.replyBytes = 0
		if c.attached() {
			c.session.pump()
		}
		// A huge message goes in pieces, to show that its reader is making progress.
		for piece := range slices.Chunk(batch, 2*batchSize) {
			b.mu.Unlock()
			// A failure is left for the reader to meet, after the packets that came before it.
			_, err := c.link.Write(piece)
			b.lock()
			if err == nil && len(piece) == 2*batchSize && c.attached() {
				c.session.moved()
			}
		}
	}
	c.out, c.writing = nil, false // an idle connection keeps no buffer
}

func (c *conn) attached() bool { return c.session != nil && !c.closed }
