package state

import "mqtk/internal/packet"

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

// Flow is an outgoing message on its way to being confirmed. It keeps its
// payload until PUBCOMP: mosquitto forwards a QoS 2 message only at PUBREL, so
// a session lost after PUBREC may have taken the message with it.
type Flow struct {
	packet.Message
	ID   uint16 // 0 at QoS 0
	Step Step
	Key  int64 // its place in a store, or 0

	inFlight   bool   // sent on the current connection
	number     uint64 // counts the flows of an [Outbound]
	buf        []byte
	prev, next *Flow
}

// flowOverhead is about what a flow costs beside its bytes.
const flowOverhead = 200

func (f *Flow) cost() int { return cap(f.buf) + flowOverhead }

// flowList keeps flows in the order of acceptance, and recycles finished ones
// so that a steady stream allocates nothing.
type flowList struct {
	head, tail *Flow
	bytes      int

	spare      *Flow
	spareBytes int
}

func (l *flowList) push(m *packet.Message) *Flow {
	f := l.spare
	if f == nil {
		f = new(Flow)
	} else {
		l.spare = f.next
		l.spareBytes -= f.cost()
	}
	*f = Flow{buf: f.buf, prev: l.tail}
	f.Message, f.buf = m.CopyTo(f.buf)
	if l.tail == nil {
		l.head = f
	} else {
		l.tail.next = f
	}
	l.tail = f
	l.bytes += f.cost()
	return f
}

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
	if l.spareBytes+f.cost() <= 2*maxBytes {
		f.prev = nil
		f.next = l.spare
		l.spare = f
		l.spareBytes += f.cost()
	}
}
