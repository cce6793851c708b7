package state

import (
	"time"

	"mqtk/internal/packet"
)

const (
	// leanProof is how many QoS 0 messages a lean sender confirms with one ping.
	leanProof = 512
	// A broker that answers pings but confirms nothing for this long never will.
	stallAfter = time.Minute
)

// stretch is a run of QoS 0 messages that one ping confirms.
type stretch struct{ messages, bytes int64 }

func (s *stretch) add(m *packet.Message) {
	s.messages++
	s.bytes += int64(len(m.Topic) + len(m.Payload))
}

// Ping appends a PINGREQ. Its answer shows that the broker read all that went before.
func (o *Outbound) Ping(dst []byte) []byte {
	o.pings = append(o.pings, o.unproven)
	o.unproven = stretch{}
	return (&packet.Pingreq{}).Append(dst, o.limits.Version)
}

// NeedsPing reports that QoS 0 messages await a ping to confirm them. finishing says that no more will be added.
func (o *Outbound) NeedsPing(finishing bool) bool {
	switch {
	case o.unproven.messages == 0:
		return false
	case o.halt != nil, finishing && o.next == nil:
		return true
	}
	return o.Lean && o.unproven.messages >= leanProof
}

// Pong applies a PINGRESP, and reports whether it confirmed any message.
func (o *Outbound) Pong() (moved bool) {
	if len(o.pings) == 0 {
		return false
	}
	proven := o.pings[0].messages
	o.Tally.Confirmed += proven
	o.pings = o.pings[:copy(o.pings, o.pings[1:])]
	return proven > 0
}

func (o *Outbound) awaitingProof() int64 {
	n := o.unproven.messages
	for _, sent := range o.pings {
		n += sent.messages
	}
	return n
}

// BytesBeforeAnswer is about how much the broker may have to read before it has anything to say.
func (o *Outbound) BytesBeforeAnswer() int64 {
	n := o.unproven.bytes
	if len(o.pings) > 0 {
		n = o.pings[0].bytes
	}
	if first := o.flows.head; first != nil && first.inFlight && first.Step != AwaitPubcomp {
		n += int64(len(first.Payload))
	}
	return n
}

// AwaitsOnlyPing reports that nothing is left but QoS 0 messages whose ping is on its way.
func (o *Outbound) AwaitsOnlyPing() bool {
	return o.flows.head == nil && o.unproven.messages == 0 && o.awaitingProof() > 0
}

// Pings numbers the PINGREQs of one connection, which a broker answers in order.
// It also finds a broker that answers them while it ignores a request.
type Pings struct {
	Sent, Answered int64

	// overdue has the numbers of the keep-alive pings that went out while a request
	// was unanswered, and overtaken counts those that were answered before it.
	overdue   []int64
	overtaken int
}

// Send notes a PINGREQ. overdue marks a keep-alive ping that is sent while a request is unanswered.
func (p *Pings) Send(overdue bool) {
	p.Sent++
	if overdue {
		p.overdue = append(p.overdue, p.Sent)
	}
}

// Answer notes a PINGRESP.
func (p *Pings) Answer() {
	p.Answered = min(p.Answered+1, p.Sent)
	if len(p.overdue) > 0 && p.overdue[0] == p.Answered {
		p.overdue = p.overdue[1:]
		p.overtaken++
	}
}

// Excuse notes that the broker is not behind, so that no ping sent so far shows
// a stall. Their answers may be read much later, when the handler is slow.
func (p *Pings) Excuse() {
	p.overdue = nil
	p.overtaken = 0
}

// Stalled reports that the broker has answered pings for a minute, and nothing else.
func (p *Pings) Stalled(keepAlive time.Duration) bool {
	return time.Duration(p.overtaken-1)*keepAlive >= stallAfter
}
