package broker

import (
	"fmt"
	"time"

	"mqtk/internal/packet"
)

// session is what the broker keeps for one client id.
type session struct {
	broker        *Broker
	id            string
	conn          *conn  // nil while the client is away
	expiry        uint32 // seconds
	subscriptions map[string]*subscription
	unreleased    map[uint16]bool // inbound QoS 2 ids that await their PUBREL
	outbox

	will                   *packet.Message
	willAlarm, expiryAlarm *alarm

	// The session's place among the targets of match number matchedIn.
	matchedIn   uint64
	targetIndex int
}

func (s *session) String() string { return fmt.Sprintf("client %q", s.id) }

// claimSession returns the session for id with no connection on it.
func (b *Broker) claimSession(id string, clean bool) (s *session, resumed bool) {
	if old := b.sessions[id]; old != nil && old.conn != nil {
		b.logf("closed %v: another connection took over its client id", old)
		old.conn.disconnect(packet.SessionTakenOver)
	}
	if old := b.sessions[id]; old != nil { // unless it ended with its connection
		if !clean {
			return old, true
		}
		old.end()
	}
	s = &session{
		broker:        b,
		id:            id,
		subscriptions: map[string]*subscription{},
		unreleased:    map[uint16]bool{},
		outbox:        outbox{flows: map[uint16]flow{}},
	}
	b.sessions[id] = s
	return s, false
}

func (s *session) attach(c *conn, expiry uint32, will *packet.Message) {
	s.willAlarm.stop() // 5 [MQTT-3.1.3-9]
	s.expiryAlarm.stop()
	s.conn = c
	s.expiry = expiry
	s.will = nil
	if will != nil {
		s.will = new(will.Clone())
	}
	s.resume()
}

func (s *session) detach() {
	b := s.broker
	s.conn = nil
	s.moved() // nobody waits for a client that is away
	if s.expiry == 0 {
		s.end()
		return
	}
	if s.expiry != packet.NeverExpires {
		s.expiryAlarm = b.after(seconds(s.expiry), s.end)
	}
	if delay := s.willDelay(); delay > 0 {
		s.willAlarm = b.after(delay, s.publishWill)
	} else {
		s.publishWill()
	}
}

// end discards a session that has no connection.
func (s *session) end() {
	b := s.broker
	s.willAlarm.stop()
	s.expiryAlarm.stop()
	for filter := range s.subscriptions {
		s.unsubscribe(filter)
	}
	delete(b.sessions, s.id)
	b.settle(&s.overflowed)
	b.settle(&s.oversized)
	s.publishWill()
}

func (s *session) unsubscribe(filter string) (existed bool) {
	sub, existed := s.subscriptions[filter]
	if existed {
		delete(s.subscriptions, filter)
		s.broker.routes.remove(sub)
	}
	return existed
}

func (s *session) willDelay() time.Duration {
	if s.will == nil {
		return 0
	}
	return seconds(s.will.Props.Number(packet.WillDelay, 0))
}

func (s *session) publishWill() {
	b, will := s.broker, s.will
	s.will = nil
	if will == nil || b.closed {
		return
	}
	will.Props = will.Props.Without(packet.WillDelay)
	m := newMessage(will, s.id, b.now)
	if m.Retain {
		b.retain(m)
	}
	deliver(m, b.routes.match(will, s.id))
}
