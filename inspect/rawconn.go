package inspect

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// errTimeout is a wait that ran out on a connection that is still open.
var errTimeout = errors.New("nothing came")

// closedError is a connection that the broker closed, or that broke.
type closedError struct {
	at    time.Time
	cause error
}

func (e *closedError) Error() string { return "the connection ended: " + e.cause.Error() }
func (e *closedError) Unwrap() error { return e.cause }

// arrival is a packet and the moment at which it was read.
type arrival struct {
	packet.Packet
	at time.Time
}

// rawConn is a connection on which a check sends every packet itself. It does not
// acknowledge or ping on its own. Each wait is bounded.
type rawConn struct {
	*client.Conn
	limits   state.Limits
	ctx      context.Context
	wait     time.Duration
	arrivals chan arrival
	closed   chan struct{}
	end      closedError // valid once the channel closed is closed
	backlog  []arrival   // what came while something else was awaited
	lastID   uint16
	lastSent time.Time
}

// maxBacklog bounds what a flooding broker can make a rawConn hold.
const maxBacklog = 2048

func newRawConn(ctx context.Context, conn *client.Conn, wait time.Duration) *rawConn {
	p := &rawConn{
		Conn:     conn,
		limits:   state.Negotiate(&conn.Sent, &conn.Connack, 0),
		ctx:      ctx,
		wait:     wait,
		arrivals: make(chan arrival, 64),
		closed:   make(chan struct{}),
		lastSent: time.Now(),
	}
	go p.readLoop()
	return p
}

// readLoop passes each packet to arrivals, until the connection ends.
func (p *rawConn) readLoop() {
	defer close(p.arrivals)
	defer close(p.closed)
	for {
		got, err := p.Receive()
		now := time.Now()
		if disconnect, ok := got.(*packet.Disconnect); ok {
			err = &client.RejectedError{Packet: packet.DISCONNECT, Reason: disconnect.Reason, Props: slices.Clone(disconnect.Props)}
		}
		if err != nil {
			p.end = closedError{now, err}
			p.Close()
			return
		}
		p.arrivals <- arrival{packet.Clone(got, p.Sent.Version), now}
	}
}

// send writes a packet. If that fails, the next wait reports the end of the
// connection, together with whatever the broker said last.
func (p *rawConn) send(out packet.Packet) {
	defer time.AfterFunc(p.wait, p.Close).Stop()
	p.lastSent = time.Now()
	_ = p.Send(out)
}

// await returns the first packet that matches. The others stay for later waits.
func (p *rawConn) await(within time.Duration, match func(packet.Packet) bool) (arrival, error) {
	if i := slices.IndexFunc(p.backlog, func(a arrival) bool { return match(a.Packet) }); i >= 0 {
		found := p.backlog[i]
		p.backlog = slices.Delete(p.backlog, i, i+1)
		return found, nil
	}
	for timeout := time.After(within); ; {
		select {
		case a, open := <-p.arrivals:
			switch {
			case !open:
				return a, &p.end
			case match(a.Packet):
				return a, nil
			case len(p.backlog) < maxBacklog:
				p.backlog = append(p.backlog, a)
			}
		case <-timeout:
			return arrival{}, fmt.Errorf("%w within %v", errTimeout, within)
		case <-p.ctx.Done():
			return arrival{}, context.Cause(p.ctx)
		}
	}
}

func ofType(t packet.Type) func(packet.Packet) bool {
	return func(p packet.Packet) bool { return p.Type() == t }
}

// idle lets time pass, and returns nil if the connection has outlasted it.
func (p *rawConn) idle(d time.Duration) error {
	for timeout := time.Now().Add(d); ; {
		// What comes meanwhile is of no interest, and is not acknowledged.
		if _, err := p.await(time.Until(timeout), func(packet.Packet) bool { return true }); errors.Is(err, errTimeout) {
			return nil
		} else if err != nil || time.Now().After(timeout) {
			return err
		}
	}
}

func (p *rawConn) isOpen() bool {
	select {
	case <-p.closed:
		return false
	default:
		return true
	}
}

// expect waits for a packet of one type, which is T.
func expect[T packet.Packet](p *rawConn, t packet.Type) (T, error) {
	return expectMatching[T](p, t, ofType(t))
}

func expectMatching[T packet.Packet](p *rawConn, t packet.Type, match func(packet.Packet) bool) (T, error) {
	a, err := p.await(p.wait, match)
	if errors.Is(err, errTimeout) {
		err = &missingPacketError{t, p.wait}
	}
	got, _ := a.Packet.(T)
	return got, err
}

// missingPacketError is [errTimeout] for a packet that was due.
type missingPacketError struct {
	want   packet.Type
	within time.Duration
}

func (m *missingPacketError) Error() string {
	return fmt.Sprintf("no %v came within %v", m.want, m.within)
}
func (m *missingPacketError) Unwrap() error { return errTimeout }

// ping returns the time of a round trip.
func (p *rawConn) ping() (time.Duration, error) {
	p.send(&packet.Pingreq{})
	pong, err := p.await(p.wait, ofType(packet.PINGRESP))
	return max(0, pong.at.Sub(p.lastSent)), err
}

func (p *rawConn) subscribe(filter string, qos byte) error {
	p.lastID++
	request := &packet.Subscribe{ID: p.lastID, Subscriptions: []packet.Subscription{{Filter: filter, QoS: qos}}}
	if err := p.limits.CheckSubscribe(request.Subscriptions[0], nil); err != nil {
		return err
	}
	p.send(request)
	ack, err := expect[*packet.Suback](p, packet.SUBACK)
	if err != nil {
		return err
	}
	if reason := ack.Reasons[0]; reason.Failed() {
		return &state.RefusedError{Answer: packet.SUBACK, Topic: filter, Reason: reason, Text: ack.Props.Text(packet.ReasonString)}
	}
	return nil
}

// disconnect disconnects, and waits until the broker has seen that. It may be called twice.
func (p *rawConn) disconnect() { p.disconnectWith(&packet.Disconnect{}) }

func (p *rawConn) disconnectWith(farewell *packet.Disconnect) {
	p.Part(farewell)
	for range p.arrivals { // Part closes the connection if the broker does not
	}
}
