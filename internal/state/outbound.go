package state

import (
	"iter"

	"mqtk/internal/packet"
)

const (
	// maxUnsent messages may wait for the window, so that it slides without
	// waiting for the input.
	maxUnsent  = 2048
	leanUnsent = 512
	// maxBytes bounds the memory of unfinished messages. With flowOverhead it
	// also keeps their number far below the 65,535 packet ids.
	maxBytes = 4 << 20
)

// Tally counts the messages given to an [Outbound] by their fate so far.
type Tally struct {
	Accepted  int64
	Confirmed int64
	Refused   int64
	// Expired messages outlived their Message Expiry Interval before they could be sent.
	Expired int64
	// Doubtful messages went at QoS 0 on a connection that ended before the
	// broker showed that it had read them. They are not sent again.
	Doubtful int64
}

// Unconfirmed counts the messages whose fate is open or in doubt.
func (t Tally) Unconfirmed() int64 { return t.Accepted - t.Confirmed - t.Refused - t.Expired }

// Outbound is the sending half of a session. The zero value is an empty
// session without a connection.
type Outbound struct {
	Tally Tally
	// Lean is for measuring. Only a window's worth of messages may wait, so that one
	// is sent soon after it is added, pings show how far QoS 0 has got, and [Outbound.TakeConfirmed] works.
	Lean bool
	// Lowers takes from a message what the connection cannot carry, in place of refusing it. Lowered says what that was.
	Lowers  bool
	Lowered Lowering
	// Patient makes a refusal for quota or rate a reason to wait. See [Outbound.Throttled].
	Patient bool

	flows  flowList
	byID   idTable
	lastID uint16
	next   *Flow // the first flow not sent on this connection
	unsent int   // flows from next on
	halt   error
	// Refused and Expired have the messages that met that fate since [Outbound.MarkSaved].
	Refused []packet.Message
	Expired []Flow
	// Forgotten has the keys of the stored QoS 0 messages that were sent since then.
	Forgotten []int64
	payload   []byte  // see [Outbound.TakePayload]
	confirmed []int64 // see [Outbound.TakeConfirmed]
	throttle  throttle

	added, saved uint64 // the number of the last flow, and of the last that a store has
	unsaved      bool
	mustSave     bool

	connected   bool
	limits      Limits
	aliases     map[uint32]string
	inFlight    int
	awaitPubrec int       // of those in flight
	unproven    stretch   // QoS 0 messages sent since the last PINGREQ
	pings       []stretch // for each unanswered PINGREQ, the QoS 0 messages that its answer confirms
}

// SkipIDs makes packet ids go on after last.
func (o *Outbound) SkipIDs(last uint16) { o.lastID = last }

// Restore takes over the unfinished flows of an earlier process.
func (o *Outbound) Restore(flows []Flow) {
	for i := range flows {
		saved := &flows[i]
		f := o.enqueue(&saved.Message, saved.Origin)
		o.lastID = saved.ID - 1
		f.ID = o.takeID(f)
		f.Step = saved.Step
		o.Tally.Accepted++
	}
}

// Flows yields the unfinished QoS 1 and 2 messages, in order.
func (o *Outbound) Flows() iter.Seq[*Flow] {
	return func(yield func(*Flow) bool) {
		for f := o.flows.head; f != nil; f = f.next {
			if f.QoS > 0 && !yield(f) {
				return
			}
		}
	}
}

// Unsaved reports that the flows have changed since [Outbound.MarkSaved].
func (o *Outbound) Unsaved() bool { return o.unsaved }

// MustSave reports that a packet was appended that may leave only once the
// flows are saved, or that the last flow has finished.
func (o *Outbound) MustSave() bool { return o.mustSave || o.unsaved && o.flows.head == nil }

// HasNew reports that a flow was added since [Outbound.MarkSaved].
func (o *Outbound) HasNew() bool { return o.added > o.saved }

// MarkSaved notes that a store has the flows as they are now.
func (o *Outbound) MarkSaved() {
	o.saved = o.added
	o.unsaved = false
	o.mustSave = false
	o.Refused = nil
	o.Expired = nil
	o.Forgotten = nil
}

// Connect starts a connection. Unfinished flows go first, in their order.
func (o *Outbound) Connect(limits Limits) {
	o.connected = true
	o.limits = limits
	o.aliases = nil
}

// Disconnect ends the connection, and rewinds to the first unfinished flow.
func (o *Outbound) Disconnect() {
	o.Tally.Doubtful += o.awaitingProof()
	o.connected = false
	o.inFlight = 0
	o.awaitPubrec = 0
	o.unproven = stretch{}
	o.pings = nil
	o.throttle.waiting = Throttled{}
	o.rewind()
}

// rewind makes the first unfinished flow the next to be sent.
func (o *Outbound) rewind() {
	o.next = o.flows.head
	o.unsent = 0
	for f := o.flows.head; f != nil; f = f.next {
		f.inFlight = false
		f.firstSending = false
		o.unsent++
	}
}

// Begun counts the unfinished messages that have been sent at least once.
func (o *Outbound) Begun() int {
	count := 0
	for f := range o.Flows() {
		if f.Step != Queued {
			count++
		}
	}
	return count
}

// Restart makes every unfinished message a new one, for a broker that has lost
// the session. It returns how many had been sent, and so may arrive twice.
func (o *Outbound) Restart() int {
	begun := o.Begun()
	for f := range o.Flows() {
		f.restarted = !f.Untouched()
		f.Step = Queued
	}
	if begun > 0 {
		o.unsaved = true
		o.mustSave = true
	}
	return begun
}

func (o *Outbound) mostUnsent() int {
	if o.Lean {
		return min(leanUnsent, 2*max(1, o.limits.Window))
	}
	return maxUnsent
}

// Full reports that no message should be added until [Outbound.HasRoom].
func (o *Outbound) Full() bool { return o.unsent >= o.mostUnsent() || o.flows.bytes >= maxBytes }

// HasRoom reports room for a whole batch of messages.
func (o *Outbound) HasRoom() bool { return o.unsent <= o.mostUnsent()/2 && o.flows.bytes <= maxBytes/2 }

// Add accepts a copy of m, unless the limits of the last connection rule it
// out. A QoS 0 message with nothing before it is appended to dst at once.
func (o *Outbound) Add(dst []byte, m *packet.Message, origin Origin) ([]byte, error) {
	if o.halt != nil {
		return dst, o.halt
	}
	if origin.Key != 0 {
		o.dropUnusableAlias(m)
	}
	if o.Lowers {
		o.lower(m, 0)
	}
	if err := o.limits.CheckMessage(m); err != nil {
		return dst, err
	}
	o.Tally.Accepted++
	if m.QoS == 0 && o.isClear() && !isLarge(m) && origin.Accepted.IsZero() {
		o.unproven.add(m)
		return o.appendPublish(dst, m, 0, false), nil
	}
	f := o.enqueue(m, origin)
	if m.QoS > 0 {
		o.added++
		o.unsaved = true
		f.ID = o.takeID(f)
		f.number = o.added
	}
	return dst, nil
}

// AddAlike is a short cut for the messages that follow m, which [Outbound.Add] has just accepted, and differ
// only in their small payloads. It takes those that go at once at QoS 0, and returns the rest.
func (o *Outbound) AddAlike(dst []byte, m *packet.Message, payloads [][]byte) (_ []byte, rest [][]byte) {
	const longestHeader = 5
	if m.QoS > 0 || len(m.Props) > 0 || !o.isClear() {
		return dst, payloads
	}
	head := packet.Message{Topic: m.Topic, Retain: m.Retain}
	room := o.limits.MaxPacket - head.Size(o.limits.Version) - longestHeader
	n, bytes := 0, 0
	for n < len(payloads) && len(payloads[n]) <= room {
		bytes += len(m.Topic) + len(payloads[n])
		n++
	}
	o.Tally.Accepted += int64(n)
	o.unproven.messages += int64(n)
	o.unproven.bytes += int64(bytes)
	return head.AppendPublishes(dst, payloads[:n], o.limits.Version), payloads[n:]
}

// isClear reports that a QoS 0 message would overtake nothing.
func (o *Outbound) isClear() bool {
	return o.connected && o.next == nil && o.awaitPubrec == 0 && !o.throttle.isWaiting()
}

func (o *Outbound) enqueue(m *packet.Message, origin Origin) *Flow {
	f := o.flows.push(m, origin)
	o.unsent++
	if o.next == nil {
		o.next = f
	}
	return f
}

func (o *Outbound) takeID(f *Flow) uint16 {
	for {
		o.lastID++
		if _, used := o.byID.get(o.lastID); !used && o.lastID != 0 {
			o.byID.put(o.lastID, f)
			return o.lastID
		}
	}
}

// Added counts the QoS 1 and 2 messages that were added.
func (o *Outbound) Added() uint64 { return o.added }

// Finished counts those of them, from the first on, that are all finished.
func (o *Outbound) Finished() uint64 {
	for f := range o.Flows() {
		return max(f.number, 1) - 1
	}
	return o.added
}

// InFlight counts the QoS 1 and 2 messages that await the broker on this connection.
func (o *Outbound) InFlight() int { return o.inFlight }

// Trickling reports that messages wait for a full window, of which the broker has just
// answered only a little. It has work in hand, then, and answering at once would cost
// both ends a system call for each message. A lean sender wants the exact time of each answer.
func (o *Outbound) Trickling(answers int) bool {
	return !o.Lean && o.next != nil && o.inFlight >= o.limits.Window && answers > 0 && answers <= o.limits.Window/4
}

// Waiting reports that a message of any QoS awaits the broker on this connection.
func (o *Outbound) Waiting() bool { return o.inFlight > 0 || o.awaitingProof() > 0 }

// StuckAtQoS2 reports that nothing was confirmed yet, and that the first message has had no PUBREC.
func (o *Outbound) StuckAtQoS2() bool {
	return o.Tally.Confirmed == 0 && o.flows.head != nil && o.flows.head.Step == AwaitPubrec
}

// Empty reports that no message is left to send or to wait for.
func (o *Outbound) Empty() bool { return o.flows.head == nil && !o.Waiting() }
