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

// Ping appends a PINGREQ. Its answer shows that the broker read all that went before.
func (o *Outbound) Ping(dst []byte) []byte {
	o.pings = append(o.pings, o.unproven)
	o.unproven = 0
	return (&packet.Pingreq{}).Append(dst, o.limits.Version)
}

// NeedsPing reports that QoS 0 messages await a ping to confirm them. finishing says that no more will be added.
func (o *Outbound) NeedsPing(finishing bool) bool {
	switch {
	case o.unproven == 0:
		return false
	case o.halt != nil, finishing && o.next == nil:
		return true
	}
	return o.Lean && o.unproven >= leanProof
}

// Pong applies a PINGRESP, and reports whether it confirmed any message.
func (o *Outbound) Pong() (moved bool) {
	if len(o.pings) == 0 {
		return false
	}
	proven := o.pings[0]
	o.Tally.Confirmed += proven
	o.pings = o.pings[:copy(o.pings, o.pings[1:])]
	return proven > 0
}

func (o *Outbound) awaitingProof() int64 {
	n := o.unproven
	for _, sent := range o.pings {
		n += sent
	}
	return n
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
