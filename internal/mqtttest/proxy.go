package mqtttest

import (
	"context"
	"math"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"mqtk/internal/packet"
)

// Direction is the way in which a packet travels.
type Direction int

// The directions.
const (
	ToBroker Direction = iota
	ToClient
)

// A Hook is given each packet of one direction of one connection, and returns
// the packets to forward in its place. It may change the packet, keep it for
// later, or block. Different hooks run at the same time.
type Hook func(packet.Packet) []packet.Packet

// Seen is a packet as it reached the proxy, before any hook.
type Seen struct {
	Conn      int // connections count from 1
	Direction Direction
	Packet    packet.Packet
}

// Proxy relays TCP connections to a broker, and injects faults. Bytes that no
// hook changes pass as they came, malformed ones too.
type Proxy struct {
	Addr string // 127.0.0.1:Port
	Port int

	upstream func(context.Context) (net.Conn, error)
	listener net.Listener // nil in memory
	workers  sync.WaitGroup

	mu           sync.Mutex
	accepted     int
	current      context.Context // of the connections since the last cut
	cut          context.CancelFunc
	thawed       chan struct{} // nil unless frozen
	pace         Pace
	nextBudget   func() int64
	newHook      func(conn int, d Direction) Hook
	expectations []*Expectation
}

// StartProxy is [LaunchProxy] for the length of a test.
func StartProxy(t testing.TB, upstreamAddr string) *Proxy {
	t.Helper()
	p, err := LaunchProxy(upstreamAddr)
	must(t, err)
	t.Cleanup(p.Close)
	return p
}

// LaunchProxy listens on a free loopback port. While the broker at upstreamAddr
// is down, clients are accepted and closed.
func LaunchProxy(upstreamAddr string) (*Proxy, error) {
	listener, err := listenOnLoopback()
	if err != nil {
		return nil, err
	}
	p := newProxy(func(ctx context.Context) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", upstreamAddr)
	})
	p.listener = listener
	p.Addr, p.Port = addressOf(listener)
	p.workers.Go(p.accept)
	return p, nil
}

// PipeProxy returns a proxy with no port, for virtual time. Clients come by
// [Proxy.Pipe], and serve is given the broker's end of each connection.
func PipeProxy(serve func(net.Conn)) *Proxy {
	return newProxy(func(context.Context) (net.Conn, error) {
		near, far := Pipe()
		serve(far)
		return near, nil
	})
}

func newProxy(upstream func(context.Context) (net.Conn, error)) *Proxy {
	p := &Proxy{upstream: upstream}
	p.current, p.cut = context.WithCancel(context.Background())
	return p
}

// Pipe returns the client's end of a new connection in memory.
func (p *Proxy) Pipe() net.Conn {
	client, near := Pipe()
	p.admit(near)
	return client
}

func (p *Proxy) admit(client net.Conn) {
	l := p.newLink()
	p.workers.Go(func() { l.serve(client) })
}

func (p *Proxy) accept() {
	defer p.Cut()
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		p.admit(client)
	}
}

func (p *Proxy) newLink() *link {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.accepted++
	l := &link{proxy: p, number: p.accepted, newHook: p.newHook, pace: p.pace}
	l.ctx, l.cut = context.WithCancel(p.current)
	l.budget.Store(math.MaxInt64)
	if p.nextBudget != nil {
		l.budget.Store(p.nextBudget())
	}
	return l
}

// Close ends the proxy and its connections, and waits for the hooks to return.
func (p *Proxy) Close() {
	if p.listener != nil {
		p.listener.Close()
	}
	p.Cut()
	p.workers.Wait()
}

// Connections returns how many connections have been accepted so far.
func (p *Proxy) Connections() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.accepted
}

// Cut closes the current connections on both sides, and accepts new ones. When
// a hook calls it, what that hook returns is not forwarded.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut()
	p.current, p.cut = context.WithCancel(context.Background())
}

// CutRandomly cuts each later connection once it has carried from least to most
// bytes, both ways together. The seed fixes the series of lengths.
func (p *Proxy) CutRandomly(seed uint64, least, most int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	random := rand.New(rand.NewPCG(seed, 0))
	p.nextBudget = func() int64 { return least + random.Int64N(most-least+1) }
}

// Freeze holds back all bytes and all closes, on new connections too, until
// Thaw. To each side the connection looks half-open.
func (p *Proxy) Freeze() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.thawed == nil {
		p.thawed = make(chan struct{})
	}
}

// Thaw forwards what Freeze held back, and goes on.
func (p *Proxy) Thaw() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.thawed != nil {
		close(p.thawed)
		p.thawed = nil
	}
}

// awaitThaw returns an error once the connection of ctx is cut.
func (p *Proxy) awaitThaw(ctx context.Context) error {
	p.mu.Lock()
	thawed := p.thawed
	p.mu.Unlock()
	if thawed != nil {
		select {
		case <-thawed:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// SetHook has newHook called for each direction of each later connection. They
// count from 1. Where it returns nil, that direction is left alone.
func (p *Proxy) SetHook(newHook func(conn int, d Direction) Hook) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.newHook = newHook
}

// Expectation is a wait for one packet.
type Expectation struct {
	// C yields the packet after the proxy has forwarded it, or a hook has dropped it.
	C <-chan Seen

	found chan Seen
	match func(Seen) bool
}

// Expect looks out for the first packet from now on that matches, so call it
// before whatever causes the packet. match must not call the proxy.
func (p *Proxy) Expect(match func(Seen) bool) *Expectation {
	p.mu.Lock()
	defer p.mu.Unlock()
	found := make(chan Seen, 1)
	e := &Expectation{C: found, found: found, match: match}
	p.expectations = append(p.expectations, e)
	return e
}

// ExpectType is Expect for the next packet of a type, in either direction.
func (p *Proxy) ExpectType(t packet.Type) *Expectation {
	return p.Expect(func(s Seen) bool { return s.Packet.Type() == t })
}

// Wait returns the packet, or fails the test if it does not come.
func (e *Expectation) Wait(t testing.TB) Seen {
	t.Helper()
	select {
	case seen := <-e.C:
		return seen
	case <-time.After(waitLimit):
		t.Fatalf("the expected packet did not pass the proxy within %v", waitLimit)
		return Seen{}
	}
}

// claim removes and returns the expectations that the packet meets.
func (p *Proxy) claim(s Seen) (met []*Expectation) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.expectations = slices.DeleteFunc(p.expectations, func(e *Expectation) bool {
		if !e.match(s) {
			return false
		}
		met = append(met, e)
		return true
	})
	return met
}
