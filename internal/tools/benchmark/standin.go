package main

import (
	"cmp"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"math"
	"net"
	"sync"
	"sync/atomic"

	"mqtk/internal/packet"
)

const (
	// window is the number of unfinished messages allowed each way, unless
	// the client announces a smaller Receive Maximum.
	window = 1000
	// wideWindow is for a stand-in that, like mosquitto, lets the subscriber ask for more.
	wideWindow = 8192
	batchSize  = 128 << 10
	readSize   = 256 << 10
	idleSize   = 1 << 10 // the read buffer of a connection, until that first fills it
)

// standIn is a broker that does too little to be the bottleneck. It counts and
// acknowledges each PUBLISH, and answers a SUBSCRIBE with a flood of messages.
type standIn struct {
	listener net.Listener
	workers  sync.WaitGroup
	away     atomic.Bool // it hangs up on every client
	// While clients are connected: the messages that they have published, and those that they have finished taking.
	arrived, finished atomic.Int64

	mu             sync.Mutex
	received       int
	open, mostOpen int
	connections    int // in all
	err            error
}

// flood is what the stand-in sends to each subscriber, and how.
type flood struct {
	messages int
	window   int         // the most that a subscriber is granted; 0 for the usual
	payload  []byte      // the same in every message; nil for JSON with a sequence number
	secure   *tls.Config // nil for plain text
}

func startStandIn(messages int) (*standIn, error) { return startFlood(flood{messages: messages}) }

func startFlood(f flood) (*standIn, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	if f.secure != nil {
		listener = tls.NewListener(listener, f.secure)
	}
	s := &standIn{listener: listener}
	s.workers.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			s.workers.Go(func() { s.serve(conn, f) })
		}
	})
	return s, nil
}

func (s *standIn) port() int { return s.listener.Addr().(*net.TCPAddr).Port }

// stop waits for the clients to leave. It returns the number of messages that
// they published, and any breach of the protocol.
func (s *standIn) stop() (received int, err error) {
	s.listener.Close()
	s.workers.Wait()
	return s.received, s.err
}

func (s *standIn) serve(conn net.Conn, f flood) {
	defer conn.Close()
	if s.away.Load() {
		return
	}
	c := standInConn{broker: s, conn: conn, in: packet.Decoder{MaxSize: readSize}, flood: f.messages, payload: f.payload, window: cmp.Or(f.window, window)}
	s.mu.Lock()
	s.open++
	s.connections++
	s.mostOpen = max(s.mostOpen, s.open)
	s.mu.Unlock()

	err := c.run()

	s.mu.Lock()
	defer s.mu.Unlock()
	s.open--
	s.received += c.received
	// How a client hangs up does not matter: the counts show whether it lost anything.
	if _, malformed := errors.AsType[*packet.Error](err); malformed {
		s.err = err
	}
}

// standInConn is one connection. It needs only one goroutine, because a
// window's worth of replies always fits in the socket's buffer.
type standInConn struct {
	broker   *standIn
	conn     net.Conn
	in       packet.Decoder
	out      []byte
	received int
	ended    bool

	flood      int
	payload    []byte
	next       []byte // the next PUBLISH of the flood, nil before a SUBSCRIBE
	idAt       int    // where its packet id is, 0 at QoS 0
	sent       int
	unfinished int
	window     int
}

func (c *standInConn) run() error {
	buf := make([]byte, idleSize)
	for pending := 0; !c.ended; {
		n, err := c.conn.Read(buf[pending:])
		if err != nil {
			return err
		}
		received, unfinished := c.received, c.unfinished
		rest, err := c.consume(buf[:pending+n])
		c.broker.arrived.Add(int64(c.received - received))
		c.broker.finished.Add(int64(unfinished - c.unfinished))
		if err != nil {
			return err
		}
		if pending+n == len(buf) && len(buf) < readSize {
			buf = make([]byte, readSize)
		}
		pending = copy(buf, rest)
		if err := c.flush(); err != nil {
			return err
		}
	}
	return nil
}

// flush writes the replies, and as much of the flood as the window allows.
func (c *standInConn) flush() error {
	for {
		c.extendFlood()
		if len(c.out) == 0 {
			return nil
		}
		if _, err := c.conn.Write(c.out); err != nil {
			return err
		}
		c.out = c.out[:0]
	}
}

// consume answers the whole packets in buf, and returns what is left.
func (c *standInConn) consume(buf []byte) ([]byte, error) {
	for {
		// A short QoS 0 PUBLISH is only counted: checking it would cost more than sending it did.
		for len(buf) >= 2 && buf[0] == byte(packet.PUBLISH)<<4 && buf[1] < 0x80 && len(buf) >= 2+int(buf[1]) {
			buf = buf[2+int(buf[1]):]
			c.received++
		}
		p, size, err := c.in.Decode(buf)
		if p == nil || err != nil {
			return buf, err
		}
		c.answer(p)
		buf = buf[size:]
	}
}

func (c *standInConn) answer(p packet.Packet) {
	switch p := p.(type) {
	case *packet.Publish:
		c.received++
		switch p.QoS {
		case 1:
			c.acknowledge(packet.PUBACK, p.ID)
		case 2:
			c.acknowledge(packet.PUBREC, p.ID)
		}
	case *packet.Ack:
		switch p.Kind {
		case packet.PUBREC:
			c.acknowledge(packet.PUBREL, p.ID)
		case packet.PUBREL:
			c.acknowledge(packet.PUBCOMP, p.ID)
		default:
			c.unfinished--
		}
	case *packet.Connect:
		c.window = min(c.window, int(p.Props.Number(packet.ReceiveMaximum, window)))
		connack := packet.Connack{Props: packet.Properties{}.WithNumber(packet.ReceiveMaximum, window)}
		if p.ClientID == "" {
			connack.Props = connack.Props.WithText(packet.AssignedClientID, c.conn.RemoteAddr().String())
		}
		c.out = connack.Append(c.out, c.in.Version)
	case *packet.Subscribe:
		c.subscribe(p)
	case *packet.Pingreq:
		c.out = new(packet.Pingresp).Append(c.out, c.in.Version)
	case *packet.Disconnect:
		c.ended = true
	}
}

func (c *standInConn) acknowledge(kind packet.Type, id uint16) {
	ack := packet.Ack{Kind: kind, ID: id}
	c.out = ack.Append(c.out, c.in.Version)
}

func (c *standInConn) subscribe(p *packet.Subscribe) {
	suback := packet.Suback{Kind: packet.SUBACK, ID: p.ID}
	for _, s := range p.Subscriptions {
		suback.Reasons = append(suback.Reasons, packet.Reason(s.QoS))
	}
	c.out = suback.Append(c.out, c.in.Version)

	m := packet.Message{Topic: []byte(topicName), Payload: c.firstPayload(), QoS: p.Subscriptions[0].QoS}
	c.next = m.AppendPublish(nil, 1, false, c.in.Version)
	if m.QoS > 0 {
		const beforeTopic = 4 // the fixed header of a short packet, and the topic's length
		c.idAt = beforeTopic + len(topicName)
	}
}

// extendFlood adds as many messages as the window and one batch have room for.
func (c *standInConn) extendFlood() {
	for c.next != nil && c.sent < c.flood && c.unfinished < c.window && len(c.out) < batchSize {
		start := len(c.out)
		c.out = append(c.out, c.next...)
		if c.idAt > 0 {
			binary.BigEndian.PutUint16(c.out[start+c.idAt:], uint16(c.sent%math.MaxUint16+1))
			c.unfinished++
		}
		c.sent++
		if c.payload == nil {
			nextPayload(c.next)
		}
	}
}

func (c *standInConn) firstPayload() []byte {
	if c.payload != nil {
		return c.payload
	}
	return []byte(firstPayload)
}
