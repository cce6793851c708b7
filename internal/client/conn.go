package client

import (
	"context"
	"io"
	"net"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

// Conn is one connection on which a CONNACK has arrived. It applies no session
// rules; [Client] does that on top of it.
type Conn struct {
	Sent    packet.Connect
	Connack packet.Connack
	// Challenges has the AUTH packets that came before the CONNACK, and the answers to them.
	Challenges []Challenge

	password []byte
	stream   net.Conn
	reader   *packet.Reader
	trace    func(sent bool, p packet.Packet)
}

// Check returns a [*packet.Error] for a CONNACK that breaks the protocol, or a
// [*RejectedError] for one that refuses.
func (c *Conn) Check() error {
	if err := state.CheckConnack(&c.Sent, &c.Connack, c.reader.Tolerate); err != nil {
		return err
	}
	if c.Connack.Code != packet.Success {
		return &RejectedError{packet.CONNACK, c.Connack.Code, c.Connack.Props}
	}
	return nil
}

// Send writes one packet.
func (c *Conn) Send(p packet.Packet) error {
	encoded := p.Append(nil, c.Sent.Version)
	c.traceSent(encoded)
	if _, err := c.stream.Write(encoded); err != nil {
		return &streamError{err}
	}
	return nil
}

// traceSent decodes what is about to be written, so the trace shows what is on the wire.
func (c *Conn) traceSent(encoded []byte) {
	if c.trace == nil {
		return
	}
	decoder := packet.Decoder{Version: c.Sent.Version}
	for {
		p, size, _ := decoder.Decode(encoded)
		if p == nil {
			return
		}
		c.trace(true, p)
		encoded = encoded[size:]
	}
}

// Receive waits for the next packet, which is valid until the next call.
func (c *Conn) Receive() (packet.Packet, error) {
	for {
		if p, err := c.next(); p != nil || err != nil {
			return p, err
		}
		if err := c.reader.Fill(); err != nil {
			return nil, &streamError{err}
		}
	}
}

// next returns a packet that has already arrived, or nil.
func (c *Conn) next() (packet.Packet, error) {
	p, err := c.reader.Next()
	if p != nil && c.trace != nil {
		c.trace(false, p)
	}
	return p, err
}

// Leave sends DISCONNECT, and gives the broker a moment to read it and close.
func (c *Conn) Leave() {
	defer c.Close()
	c.Part(&packet.Disconnect{})
	c.drain()
}

// Part is the first half of [Conn.Leave], for a caller that does the reading.
func (c *Conn) Part(farewell *packet.Disconnect) {
	time.AfterFunc(closeGrace, c.Close)
	if c.Send(farewell) == nil {
		transport.CloseWrite(c.stream)
	}
}

// drain reads to the end. Closing on unread data would reset the connection,
// and the broker might lose the last packets.
func (c *Conn) drain() {
	// Usually nothing is left, and then the buffer of io.Copy would be most of the work.
	if _, err := c.stream.Read(make([]byte, 1)); err == nil {
		_, _ = io.Copy(io.Discard, c.stream)
	}
}

// Discard ends the client's session on the broker, by a clean start that leaves none behind.
func Discard(ctx context.Context, o Options) error {
	o.Connect.Clean = true
	o.Connect.Will = nil
	o.Connect.Props = o.Connect.Props.Without(packet.SessionExpiry)
	conn, err := Dial(ctx, &o)
	if err != nil {
		return err
	}
	defer conn.Leave()
	return conn.Check()
}

// Close drops the connection without a DISCONNECT.
func (c *Conn) Close() { _ = c.stream.Close() }
