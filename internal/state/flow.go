package state

import (
	"slices"
	"sync"
	"time"

	"mqtk/internal/packet"
)

// Step says what an outgoing message waits for.
type Step byte

// The steps. QoS 1 goes Queued, AwaitPuback, Done; QoS 2 goes Queued,
// AwaitPubrec, AwaitPubcomp, Done.
const (
	Queued Step = iota
	AwaitPuback
	AwaitPubrec
	AwaitPubcomp
	Done
)

func (s Step) String() string {
	return [...]string{"queued", "awaiting PUBACK", "awaiting PUBREC", "awaiting PUBCOMP", "done"}[s]
}

// SentStep is the step of a QoS 1 or 2 message whose PUBLISH may have left.
func SentStep(qos byte) Step {
	if qos == 1 {
		return AwaitPuback
	}
	return AwaitPubrec
}

// Origin is what is known of where an outgoing message comes from.
type Origin struct {
	Key int64 // its place in a store, or 0
	// Accepted, if set, is when its Message Expiry Interval began to run.
	Accepted time.Time
	// Lasting means that its payload never changes, so that a large one needs no copy.
	Lasting bool
	// Tag is the sender's own note, which comes back when the message is confirmed.
	Tag int64
}

// Flow is an outgoing message on its way to being confirmed. It keeps its
// payload until PUBCOMP: mosquitto forwards a QoS 2 message only at PUBREL, so
// a session lost after PUBREC may have taken the message with it.
type Flow struct {
	packet.Message
	Origin
	ID   uint16 // 0 at QoS 0
	Step Step

	progress
	buf        []byte
	prev, next *Flow
}

// progress is what only its [Outbound] knows of a flow.
type progress struct {
	inFlight     bool   // sent on the current connection
	firstSending bool   // and as a new message
	restarted    bool   // sent in a session that the broker says is gone
	number       uint64 // counts the flows of an [Outbound]
}

// Untouched reports that no broker can hold the flow's id. Some brokers keep
// the ids of a session that they call gone, so a restarted flow is not untouched.
func (f *Flow) Untouched() bool { return f.Step == Queued && !f.restarted }

// isLarge reports a payload that is kept and written apart from the rest of its packet.
func isLarge(m *packet.Message) bool { return len(m.Payload) >= maxBytes }

// flowOverhead is about what a flow costs beside its bytes.
const flowOverhead = 200

func (f *Flow) cost() int {
	if isLarge(&f.Message) {
		return len(f.Payload) + cap(f.buf) + flowOverhead
	}
	return cap(f.buf) + flowOverhead
}

// hold makes the flow's message a copy of m.
func (f *Flow) hold(m *packet.Message) {
	if !isLarge(m) {
		f.buf = f.CopyFrom(m, f.buf)
		return
	}
	head := *m
	head.Payload = nil
	f.buf = f.CopyFrom(&head, f.buf)
	f.Payload = m.Payload
	if !f.Lasting {
		f.Payload = slices.Clone(m.Payload)
	}
}

// flowList keeps flows in the order of acceptance, and recycles finished ones
// so that a steady stream allocates nothing.
type flowList struct {
	head, tail *Flow
	bytes      int

	spare      *Flow
	spareBytes int
}

// idleFlows is shared by the senders that have one message at a time, of which a process may have many thousands.
var idleFlows = sync.Pool{New: func() any { return new(Flow) }}

const largestIdleFlow = 64 << 10

func (l *flowList) push(m *packet.Message, origin Origin) *Flow {
	f := l.spare
	if f == nil {
		f = idleFlows.Get().(*Flow)
	} else {
		l.spare = f.next
		l.spareBytes -= f.cost()
	}
	f.Origin = origin
	f.progress = progress{}
	f.ID = 0
	f.Step = Queued
	f.prev = l.tail
	f.next = nil
	f.hold(m)
	if l.tail == nil {
		l.head = f
	} else {
		l.tail.next = f
	}
	l.tail = f
	l.bytes += f.cost()
	return f
}

// remove gives f away, so the caller must not touch it again.
func (l *flowList) remove(f *Flow) {
	if f.prev == nil {
		l.head = f.next
	} else {
		f.prev.next = f.next
	}
	if f.next == nil {
		l.tail = f.prev
	} else {
		f.next.prev = f.prev
	}
	l.bytes -= f.cost()
	f.Payload = nil
	f.prev = nil
	switch {
	case l.head == nil && l.spare == nil && f.cost() <= largestIdleFlow:
		idleFlows.Put(f)
	case l.spareBytes+f.cost() <= 2*maxBytes:
		f.next = l.spare
		l.spare = f
		l.spareBytes += f.cost()
	}
}
