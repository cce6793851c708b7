package broker

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"mqtk/internal/packet"
)

const (
	maxSessionBytes = 64 << 20
	// patience is how long a subscriber may take nothing before publishers stop waiting for it.
	patience = time.Second
)

// outbox holds a session's messages from their arrival until they are acknowledged.
type outbox struct {
	queue  []delivery      // not sent yet, oldest first
	flows  map[uint16]flow // sent at QoS 1 or 2 and unfinished, by packet id
	resend []uint16        // the flows that this connection has yet to be sent
	bytes  int             // in queue and flows
	lastID uint16
	begun  uint64 // flows ever begun

	movedAt time.Time
	onMove  chan struct{} // non-nil while publishers wait

	overflowed, oversized tally
}

type flow struct {
	delivery
	order    uint64
	awaits   packet.Type // PUBACK, PUBREC or PUBCOMP
	inResend bool
}

func (s *session) enqueue(d delivery) {
	b := s.broker
	b.work++
	if s.conn == nil && d.qos == 0 {
		return
	}
	for len(s.queue) > 0 && s.queue[0].message.expired(b.now) {
		s.dequeue()
	}
	switch {
	case len(s.queue) >= b.opts.MaxQueued || s.bytes >= maxSessionBytes:
		b.count(&s.overflowed, func() string {
			return fmt.Sprintf("dropping messages for %v: it is not taking them, and its queue is full at %d messages or %d MiB",
				s, b.opts.MaxQueued, maxSessionBytes>>20)
		})
	case len(s.queue) == 0 && len(s.resend) == 0 && s.canSend(d.qos):
		s.begin(d)
	default:
		if len(s.queue) == 0 {
			s.movedAt = b.now // the client's patience runs from here
		}
		s.queue = append(s.queue, d)
		s.bytes += d.message.bytes()
		s.pump()
	}
}

func (s *session) dequeue() delivery {
	d := s.queue[0]
	s.queue[0] = delivery{}
	s.queue = s.queue[1:]
	if len(s.queue) == 0 {
		s.queue = nil
	}
	s.bytes -= d.message.bytes()
	return d
}

func (s *session) canSend(qos byte) bool {
	c := s.conn
	return c != nil && len(c.out) < batchSize && (qos == 0 || len(s.flows)-len(s.resend) < c.window)
}

// pump sends what the client's window and the connection's buffer have room for.
func (s *session) pump() {
	s.pumpResends()
	for len(s.resend) == 0 && len(s.queue) > 0 && s.canSend(s.queue[0].qos) {
		if d := s.dequeue(); !d.message.expired(s.broker.now) {
			s.begin(d)
		}
		s.moved()
	}
}

func (s *session) pumpResends() {
	for len(s.resend) > 0 && s.canSend(1) {
		id := s.resend[0]
		s.resend = s.resend[1:]
		f := s.flows[id]
		f.inResend = false
		s.flows[id] = f
		if !s.send(f.delivery, id, true) {
			s.finish(id, f)
		}
		s.moved()
	}
}

// begin sends a message for the first time.
func (s *session) begin(d delivery) {
	s.moved()
	if d.qos == 0 {
		s.send(d, 0, false)
		return
	}
	for used := true; used || s.lastID == 0; { // the window leaves one free
		s.lastID++
		_, used = s.flows[s.lastID]
	}
	if s.send(d, s.lastID, false) {
		s.begun++
		f := flow{delivery: d, order: s.begun, awaits: packet.PUBACK}
		if d.qos == 2 {
			f.awaits = packet.PUBREC
		}
		s.flows[s.lastID] = f
		s.bytes += d.message.bytes()
	}
}

// send reports false for a message that is too large for the client. 5 [MQTT-3.1.2-25]
func (s *session) send(d delivery, id uint16, dup bool) bool {
	c, m := s.conn, d.outgoing(s.broker.now)
	if m.Size(c.version) > c.maxPacket {
		s.broker.count(&s.oversized, func() string {
			return fmt.Sprintf("dropping messages for %v that are over its maximum packet size of %d bytes", s, c.maxPacket)
		})
		return false
	}
	c.output(m.AppendPublish(c.out, id, dup, c.version))
	return true
}

func (s *session) finish(id uint16, f flow) {
	delete(s.flows, id)
	s.bytes -= f.message.bytes()
}

// resume sends the unfinished flows again on a new connection, in their first
// order. Only a PUBLISH waits for the window. 5 [MQTT-3.3.4-8]
func (s *session) resume() {
	s.moved()
	ids := slices.SortedFunc(maps.Keys(s.flows), func(a, b uint16) int {
		return cmp.Compare(s.flows[a].order, s.flows[b].order)
	})
	// Each flow joins the window in its turn.
	unfinished := s.flows
	s.flows, s.resend = make(map[uint16]flow, len(ids)), nil
	for _, id := range ids {
		f := unfinished[id]
		f.inResend = f.awaits != packet.PUBCOMP
		s.flows[id] = f
		if f.inResend {
			s.resend = append(s.resend, id)
			s.pumpResends()
		} else {
			s.conn.ack(packet.PUBREL, id, packet.Success)
		}
	}
	s.pump()
}

// acknowledged takes a PUBACK, PUBREC or PUBCOMP.
func (s *session) acknowledged(p *packet.Ack) error {
	f, known := s.flows[p.ID]
	switch {
	case !known:
		if p.Kind == packet.PUBREC && !p.Reason.Failed() { // so that the client can finish
			s.conn.ack(packet.PUBREL, p.ID, packet.PacketIDNotFound)
		}
		return nil
	case p.Kind == packet.PUBREC && f.awaits == packet.PUBCOMP:
		s.conn.ack(packet.PUBREL, p.ID, packet.Success)
		return nil
	case p.Kind != f.awaits:
		return packet.Errorf(packet.ProtocolError, "it sent %v for packet id %d, which awaits %v", p.Kind, p.ID, f.awaits)
	case f.inResend:
		s.resend = slices.DeleteFunc(s.resend, func(id uint16) bool { return id == p.ID })
	}
	if p.Kind == packet.PUBREC && !p.Reason.Failed() {
		f.awaits, f.inResend = packet.PUBCOMP, false
		s.flows[p.ID] = f
		s.conn.ack(packet.PUBREL, p.ID, packet.Success)
	} else {
		s.finish(p.ID, f)
	}
	s.moved()
	s.pump()
	return nil
}

// crowded reports a nearly full outbox. The last eighth is for the messages
// that cannot wait, such as wills.
func (s *session) crowded() bool {
	limit := s.broker.opts.MaxQueued
	return len(s.queue) >= limit-limit/8 || s.bytes >= maxSessionBytes-maxSessionBytes/8
}

// holdsUp reports whether publisher should wait before it adds to this outbox.
func (s *session) holdsUp(publisher *conn) bool {
	if s.conn == publisher && len(s.flows) > 0 {
		return false // the acknowledgements that would make room are behind its PUBLISH
	}
	return s.conn != nil && s.crowded() && s.broker.now.Sub(s.movedAt) < patience
}

// moved notes that the client has taken or acknowledged a message.
func (s *session) moved() {
	s.movedAt = s.broker.now
	if s.onMove != nil {
		close(s.onMove)
		s.onMove = nil
	}
}

// awaitMove lets go of the lock until the client moves or patience runs out.
func (s *session) awaitMove() {
	if s.onMove == nil {
		s.onMove = make(chan struct{})
	}
	onMove, stalled := s.onMove, time.After(time.Until(s.movedAt.Add(patience)))
	s.broker.mu.Unlock()
	select {
	case <-onMove:
	case <-stalled:
	}
	s.broker.lock()
}
