package state

import (
	"cmp"
	"iter"

	"mqtk/internal/packet"
)

const (
	// maxUnsent messages may wait for the window, so that it slides without
	// waiting for the input.
	maxUnsent = 2048
	// leanProof is how many QoS 0 messages a lean sender confirms with one ping.
	leanProof = 512
	// maxBytes bounds the memory of unfinished messages. With flowOverhead it
	// also keeps their number far below the 65,535 packet ids.
	maxBytes = 4 << 20
)

// Tally counts the messages given to an [Outbound] by their fate so far.
type Tally struct {
	Accepted  int64
	Confirmed int64
	Refused   int64
	// Doubtful messages went at QoS 0 on a connection that ended before the
	// broker showed that it had read them. They are not sent again.
	Doubtful int64
}

// Unconfirmed counts the messages that the broker has neither confirmed nor refused.
func (t Tally) Unconfirmed() int64 { return t.Accepted - t.Confirmed - t.Refused }

// Outbound is the sending half of a session. The zero value is an empty
// session without a connection.
type Outbound struct {
	Tally Tally
	// Lean is for measuring. Only a window's worth of messages may wait, so that one
	// is sent soon after it is added, and pings show how far QoS 0 has got.
	Lean bool
	// OnConfirm, if set, is given each QoS 1 and 2 message that the broker has confirmed.
	OnConfirm func(*packet.Message)

	flows  flowList
	byID   map[uint16]*Flow // a nil flow holds the id for a SUBSCRIBE or UNSUBSCRIBE
	lastID uint16
	next   *Flow // the first flow not sent on this connection
	unsent int   // flows from next on
	halt   error
	// Refused has the messages that were refused since [Outbound.MarkSaved].
	Refused []packet.Message

	added, saved uint64 // the number of the last flow, and of the last that a store has
	unsaved      bool
	mustSave     bool

	connected   bool
	limits      Limits
	aliases     map[uint32]string
	inFlight    int
	awaitPubrec int     // of those in flight
	unproven    int64   // QoS 0 messages sent since the last PINGREQ
	pings       []int64 // for each unanswered PINGREQ, the QoS 0 messages that its answer confirms
}

// SkipIDs makes packet ids go on after last.
func (o *Outbound) SkipIDs(last uint16) { o.lastID = last }

// Restore takes over the unfinished flows of an earlier process.
func (o *Outbound) Restore(flows []Flow) {
	for i := range flows {
		saved := &flows[i]
		f := o.enqueue(&saved.Message)
		o.lastID = saved.ID - 1
		f.ID, f.Step, f.Key = o.takeID(f), saved.Step, saved.Key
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
	o.saved, o.unsaved, o.mustSave, o.Refused = o.added, false, false, nil
}

// Connect starts a connection. Unfinished flows go first, in their order.
func (o *Outbound) Connect(limits Limits) {
	o.connected, o.limits, o.aliases = true, limits, nil
}

// Disconnect ends the connection, and rewinds to the first unfinished flow.
func (o *Outbound) Disconnect() {
	o.Tally.Doubtful += o.awaitingProof()
	o.connected, o.inFlight, o.awaitPubrec, o.unproven, o.pings = false, 0, 0, 0, nil
	o.next, o.unsent = o.flows.head, 0
	for f := o.flows.head; f != nil; f = f.next {
		f.inFlight = false
		o.unsent++
	}
}

// Restart makes every unfinished message a new one, for a broker that has lost
// the session. It returns how many had been sent, and so may arrive twice.
func (o *Outbound) Restart() (sent int) {
	for f := o.flows.head; f != nil; f = f.next {
		if f.Step != Queued {
			f.Step, o.unsaved, o.mustSave = Queued, true, true
			sent++
		}
	}
	return sent
}

func (o *Outbound) mostUnsent() int {
	if o.Lean {
		return min(maxUnsent, 2*max(1, o.limits.Window))
	}
	return maxUnsent
}

// Full reports that no message should be added until [Outbound.HasRoom].
func (o *Outbound) Full() bool { return o.unsent >= o.mostUnsent() || o.flows.bytes >= maxBytes }

// HasRoom reports room for a whole batch of messages.
func (o *Outbound) HasRoom() bool { return o.unsent <= o.mostUnsent()/2 && o.flows.bytes <= maxBytes/2 }

// Add accepts a copy of m, unless the limits of the last connection rule it
// out. A QoS 0 message with nothing before it is appended to dst at once. key
// is its place in a store, or 0.
func (o *Outbound) Add(dst []byte, m *packet.Message, key int64) ([]byte, error) {
	if o.halt != nil {
		return dst, o.halt
	}
	if err := o.limits.CheckMessage(m); err != nil {
		return dst, err
	}
	o.Tally.Accepted++
	if m.QoS == 0 && o.connected && o.next == nil && o.awaitPubrec == 0 {
		o.unproven++
		return o.appendPublish(dst, m, 0, false), nil
	}
	f := o.enqueue(m)
	if m.QoS > 0 {
		o.added++
		f.ID, f.Key, f.number, o.unsaved = o.takeID(f), key, o.added, true
	}
	return dst, nil
}

func (o *Outbound) enqueue(m *packet.Message) *Flow {
	f := o.flows.push(m)
	if o.unsent++; o.next == nil {
		o.next = f
	}
	return f
}

func (o *Outbound) takeID(f *Flow) uint16 {
	if o.byID == nil {
		o.byID = map[uint16]*Flow{}
	}
	for {
		o.lastID++
		if _, used := o.byID[o.lastID]; !used && o.lastID != 0 {
			o.byID[o.lastID] = f
			return o.lastID
		}
	}
}

// Send appends every packet that the window lets go.
func (o *Outbound) Send(dst []byte) []byte {
	for f := o.next; f != nil && o.connected && o.halt == nil && o.mayGo(f); f = o.next {
		if f.Step == AwaitPubcomp {
			dst = o.appendPubrel(dst, f.ID, packet.Success)
		} else if o.halt = o.limits.CheckMessage(&f.Message); o.halt == nil {
			dst = o.appendPublish(dst, &f.Message, f.ID, f.Step != Queued)
		} else {
			break
		}
		o.next, o.unsent = f.next, o.unsent-1
		o.mustSave = o.mustSave || f.number > o.saved
		if f.QoS == 0 {
			o.unproven++
			o.flows.remove(f)
			continue
		}
		if f.Step == Queued {
			f.Step = SentStep(f.QoS)
		}
		if f.inFlight, o.inFlight = true, o.inFlight+1; f.Step == AwaitPubrec {
			o.awaitPubrec++
		}
	}
	return dst
}

func (o *Outbound) mayGo(f *Flow) bool {
	switch {
	case f.Step == AwaitPubcomp: // 5 [MQTT-3.3.4-8]
		return true
	case f.QoS < 2 && o.awaitPubrec > 0:
		// It would overtake QoS 2 messages, which a broker may hold until PUBREL.
		return false
	}
	return f.QoS == 0 || o.inFlight < o.limits.Window
}

func (o *Outbound) appendPublish(dst []byte, m *packet.Message, id uint16, dup bool) []byte {
	if len(m.Props) > 0 {
		if alias := m.Props.Number(packet.TopicAlias, 0); alias != 0 && o.knowsAlias(alias, m.Topic) {
			short := *m
			short.Topic = nil
			return short.AppendPublish(dst, id, dup, o.limits.Version)
		}
	}
	return m.AppendPublish(dst, id, dup, o.limits.Version)
}

// knowsAlias reports whether the broker already has the mapping, and notes that it now will.
func (o *Outbound) knowsAlias(alias uint32, topic []byte) bool {
	if o.aliases[alias] == string(topic) {
		return true
	}
	if o.aliases == nil {
		o.aliases = map[uint32]string{}
	}
	o.aliases[alias] = string(topic)
	return false
}

func (o *Outbound) appendPubrel(dst []byte, id uint16, reason packet.Reason) []byte {
	pubrel := packet.Ack{Kind: packet.PUBREL, ID: id, Reason: reason}
	return pubrel.Append(dst, o.limits.Version)
}

// Acknowledge applies a PUBACK, PUBREC or PUBCOMP and appends the reply, if
// there is one. moved reports that a flow took a step.
func (o *Outbound) Acknowledge(dst []byte, ack *packet.Ack) (_ []byte, moved bool, err error) {
	f, received := o.byID[ack.ID], ack.Kind == packet.PUBREC && !ack.Reason.Failed()
	switch {
	case f == nil || f.Step == Queued:
		// Left over from an earlier connection or process. Let the broker finish it.
		if received {
			dst = o.appendPubrel(dst, ack.ID, packet.PacketIDNotFound)
		}
		return dst, false, nil
	case received && f.QoS == 2:
		// A repeat is normal: on resuming, mosquitto sends a PUBREC of its own
		// accord, and another for the PUBLISH that is resent.
		moved = f.Step == AwaitPubrec
		o.advance(f, AwaitPubcomp)
		o.mustSave = o.mustSave || moved
		if f.inFlight { // or else Send gets to it, in order
			dst = o.appendPubrel(dst, f.ID, packet.Success)
		}
		return dst, moved, nil
	case ack.Kind == packet.PUBACK && f.QoS == 2:
		// It has taken the message, so each resend would be another copy.
		o.halt = cmp.Or(o.halt, packet.Errorf(packet.QoSNotSupported, "it answered a QoS 2 message with PUBACK, so it has no QoS 2"))
	case ack.Kind != awaited[f.Step]:
		return dst, false, packet.Errorf(packet.ProtocolError, "it sent %v for message %d, which is %v", ack.Kind, ack.ID, f.Step)
	}
	// PUBCOMP may say "not found" when an earlier one was lost with its connection.
	if ack.Reason.Failed() && ack.Kind != packet.PUBCOMP {
		o.Tally.Refused++
		o.Refused = append(o.Refused, f.Clone())
		if o.halt == nil {
			o.halt = &RefusedError{ack.Kind, string(f.Topic), ack.Reason, ack.Props.Text(packet.ReasonString)}
		}
	} else {
		if o.Tally.Confirmed++; o.OnConfirm != nil {
			o.OnConfirm(&f.Message)
		}
	}
	o.finish(f)
	return dst, true, nil
}

var awaited = [...]packet.Type{AwaitPuback: packet.PUBACK, AwaitPubrec: packet.PUBREC, AwaitPubcomp: packet.PUBCOMP}

func (o *Outbound) advance(f *Flow, to Step) {
	if f.inFlight && f.Step == AwaitPubrec {
		o.awaitPubrec--
	}
	f.Step, o.unsaved = to, true
}

func (o *Outbound) finish(f *Flow) {
	o.advance(f, Done)
	if f.inFlight {
		o.inFlight--
	} else if o.unsent--; o.next == f {
		o.next = f.next
	}
	delete(o.byID, f.ID)
	o.flows.remove(f)
}

// Ping appends a PINGREQ. Its answer shows that the broker read all that went before.
func (o *Outbound) Ping(dst []byte) []byte {
	o.pings, o.unproven = append(o.pings, o.unproven), 0
	return (&packet.Pingreq{}).Append(dst, o.limits.Version)
}

// UnansweredPings counts those of this connection.
func (o *Outbound) UnansweredPings() int { return len(o.pings) }

// NeedsPing reports that QoS 0 messages await a ping to confirm them. finishing says that no more will be added.
func (o *Outbound) NeedsPing(finishing bool) bool {
	return o.unproven > 0 && (o.halt != nil || finishing && o.next == nil || o.Lean && o.unproven >= leanProof)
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

// Halted returns the first [*RefusedError], [*LimitError] or sign that the broker has no QoS 2. After one, flows
// in flight finish, and nothing more is sent.
func (o *Outbound) Halted() error { return o.halt }
