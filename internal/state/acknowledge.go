package state

import (
	"cmp"
	"errors"

	"mqtk/internal/packet"
)

// Acknowledge applies a PUBACK, PUBREC or PUBCOMP and appends the reply, if
// there is one. moved reports that a flow took a step.
func (o *Outbound) Acknowledge(dst []byte, ack *packet.Ack) (_ []byte, moved bool, err error) {
	f, _ := o.byID.get(ack.ID)
	switch {
	case f == nil || f.Step == Queued:
		// Left over from an earlier connection or process. Let the broker finish it.
		if ack.Kind == packet.PUBREC && !ack.Reason.Failed() {
			dst = o.appendPubrel(dst, ack.ID, packet.PacketIDNotFound)
		}
		return dst, false, nil
	case ack.Kind == packet.PUBREC && f.isReceived(ack.Reason):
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
		return o.applyRefusal(dst, f, ack), true, nil
	}
	o.Tally.Confirmed++
	o.throttle.confirm()
	if o.Lean {
		o.confirmed = append(o.confirmed, f.Tag)
	}
	o.finish(f)
	return dst, true, nil
}

// TakeConfirmed returns the tags of the QoS 1 and 2 messages that were confirmed
// since the last call. They are valid until the next acknowledgement.
func (o *Outbound) TakeConfirmed() []int64 {
	tags := o.confirmed
	o.confirmed = tags[:0]
	return tags
}

// isReceived reports whether a PUBREC with this reason means that the broker has the message.
func (f *Flow) isReceived(reason packet.Reason) bool {
	switch {
	case f.QoS != 2:
		return false
	case f.Step == AwaitPubcomp:
		// On resuming, a broker may send a PUBREC of its own accord, and another for the PUBLISH that is resent.
		return true
	case reason == packet.PacketIDInUse:
		// That is how EMQX answers a message that it has already.
		return !f.firstSending
	}
	return !reason.Failed()
}

func (o *Outbound) applyRefusal(dst []byte, f *Flow, ack *packet.Ack) []byte {
	refusal := &RefusedError{ack.Kind, string(f.Topic), ack.Reason, ack.Props.Text(packet.ReasonString)}
	if !o.Patient || !mayPassLater(ack.Reason) || !f.inFlight {
		o.refuse(f, refusal)
		return dst
	}
	o.postpone(f, refusal)
	if ack.Reason == packet.PacketIDInUse { // by a message that an earlier process never released
		dst = o.appendPubrel(dst, f.ID, packet.Success)
	}
	return dst
}

func (o *Outbound) refuse(f *Flow, refusal *RefusedError) {
	o.Tally.Refused++
	o.Refused = append(o.Refused, f.Clone())
	if o.halt == nil {
		o.halt = refusal
	}
	o.finish(f)
}

var awaited = [...]packet.Type{AwaitPuback: packet.PUBACK, AwaitPubrec: packet.PUBREC, AwaitPubcomp: packet.PUBCOMP}

func (o *Outbound) advance(f *Flow, to Step) {
	if f.inFlight && f.Step == AwaitPubrec {
		o.awaitPubrec--
	}
	f.Step = to
	o.unsaved = true
}

func (o *Outbound) finish(f *Flow) {
	o.advance(f, Done)
	if f.inFlight {
		o.inFlight--
	} else {
		o.unsent--
	}
	if o.next == f {
		o.next = f.next
	}
	o.byID.remove(f.ID)
	o.flows.remove(f)
}

// Halted returns the first [*RefusedError], [*LimitError] or sign that the broker
// has no QoS 2. After one, flows in flight finish, and nothing more is sent.
func (o *Outbound) Halted() error { return o.halt }

// PassRefusal lets sending go on if a refusal has halted it, and returns that refusal.
func (o *Outbound) PassRefusal() *RefusedError {
	refusal, refused := errors.AsType[*RefusedError](o.halt)
	if refused {
		o.halt = nil
	}
	return refusal
}
