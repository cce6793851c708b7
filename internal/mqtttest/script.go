// Package mqtttest has what tests of MQTT clients need: a scripted broker that
// runs in virtual time, a fault proxy, and launchers for real brokers.
package mqtttest

import (
	"context"
	"errors"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mqtk/internal/packet"
)

// Script is a broker whose every move the test spells out. Use it inside a
// testing/synctest bubble, where its waits cost no time.
type Script struct {
	// Down makes every dial fail.
	Down atomic.Bool

	t      *testing.T
	dialed chan net.Conn
}

// scriptWaitLimit is virtual, and longer than any timer of a client.
const scriptWaitLimit = time.Hour

// NewScript returns a broker that waits for [Script.Accept].
func NewScript(t *testing.T) *Script { return &Script{t: t, dialed: make(chan net.Conn)} }

func (s *Script) String() string { return "script" }

// Dial waits until the test accepts the connection.
func (s *Script) Dial(ctx context.Context) (net.Conn, error) {
	if s.Down.Load() {
		return nil, errors.New("connection refused")
	}
	near, far := Pipe()
	select {
	case s.dialed <- far:
		return near, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Accept waits for the next connection and its CONNECT.
func (s *Script) Accept() *Peer {
	s.t.Helper()
	select {
	case conn := <-s.dialed:
		s.t.Cleanup(func() { _ = conn.Close() })
		p := &Peer{t: s.t, conn: conn, reader: packet.NewReader(conn, 0)}
		p.Connect = *p.Want("CONNECT ...").(*packet.Connect)
		return p
	case <-time.After(scriptWaitLimit):
		s.t.Fatal("the client did not connect")
		return nil
	}
}

// Peer is the broker's end of one connection.
type Peer struct {
	Connect packet.Connect

	t      *testing.T
	conn   net.Conn
	reader *packet.Reader
}

func (p *Peer) read(within time.Duration) (packet.Packet, error) {
	_ = p.conn.SetReadDeadline(time.Now().Add(within))
	return p.reader.Read()
}

// Want fails the test unless the next packets have these descriptions, as
// their String methods give them; "..." at the end matches any rest. It returns the last.
func (p *Peer) Want(descriptions ...string) (last packet.Packet) {
	p.t.Helper()
	for _, want := range descriptions {
		next, err := p.read(scriptWaitLimit)
		if err != nil {
			p.t.Fatalf("want %s, got: %v", want, err)
		}
		last = next

		got := last.String()
		prefix, anyRest := strings.CutSuffix(want, "...")
		if got != want && (!anyRest || !strings.HasPrefix(got, prefix)) {
			p.t.Fatalf("want %s\n got %s", want, got)
		}
	}
	return last
}

// WantNothing fails the test if the client sends anything, or closes, within d.
func (p *Peer) WantNothing(d time.Duration) {
	p.t.Helper()
	if got, err := p.read(d); !errors.Is(err, os.ErrDeadlineExceeded) {
		p.t.Fatalf("want nothing for %v, got %v, %v", d, got, err)
	}
}

// WantEnd fails the test unless the client closes with no further packet. Then it closes too.
func (p *Peer) WantEnd() {
	p.t.Helper()
	if got, err := p.read(scriptWaitLimit); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		p.t.Fatalf("want the end of the connection, got %v, %v", got, err)
	}
	p.Drop()
}

// Send writes the packets at once, so that the client gets them as one batch.
func (p *Peer) Send(packets ...packet.Packet) {
	p.t.Helper()
	p.SendBytes(Encode(p.Connect.Version, packets...))
}

// SendBytes writes bytes that need not be packets.
func (p *Peer) SendBytes(raw []byte) {
	p.t.Helper()
	if _, err := p.conn.Write(raw); err != nil {
		p.t.Fatalf("cannot send: %v", err)
	}
}

// Drop closes the connection.
func (p *Peer) Drop() { _ = p.conn.Close() }

// Encode returns the bytes of the packets.
func Encode(v packet.Version, packets ...packet.Packet) (raw []byte) {
	for _, p := range packets {
		raw = p.Append(raw, v)
	}
	return raw
}
