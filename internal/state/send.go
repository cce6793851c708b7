package state

import (
	"time"

	"mqtk/internal/packet"
)

// Send appends every packet that the window lets go. It stops after the
// head of a large message, whose payload [Outbound.TakePayload] then has.
func (o *Outbound) Send(dst []byte, now time.Time) []byte {
	for o.next != nil && o.connected && o.halt == nil && o.payload == nil && o.mayGo(o.next) {
		f := o.next
		if f.Step == AwaitPubcomp {
			dst = o.appendPubrel(dst, f.ID, packet.Success)
			o.markSent(f)
			continue
		}

		if o.Lowers { // for a connection that takes less than the one before
			o.lower(&f.Message, f.leastQoS())
		}
		m := &f.Message
		if len(m.Props) > 0 { // only these change on the way, and then in a copy
			aged, expired := f.aged(now)
			if expired && f.Untouched() {
				o.expire(f)
				continue
			}
			o.dropUnusableAlias(&aged)
			m = &aged
		}
		if err := o.limits.CheckMessage(m); err != nil {
			o.halt = err
			break
		}
		dst = o.appendPublish(dst, m, f.ID, f.Step != Queued)
		o.markSent(f)
	}
	return dst
}

// TakePayload returns nil, or a large payload that must follow what [Outbound.Send] has just appended.
func (o *Outbound) TakePayload() []byte {
	payload := o.payload
	o.payload = nil
	return payload
}

// dropUnusableAlias is for a message that was accepted before this connection. An
// alias only saves bytes, so it must not keep the message, and all behind it, from leaving.
func (o *Outbound) dropUnusableAlias(m *packet.Message) {
	if len(m.Props) > 0 && m.Props.Number(packet.TopicAlias, 0) > o.limits.TopicAliases {
		m.Props = m.Props.Without(packet.TopicAlias)
	}
}

func (o *Outbound) markSent(f *Flow) {
	o.next = f.next
	o.unsent--
	o.mustSave = o.mustSave || f.number > o.saved
	if f.QoS == 0 {
		o.unproven.add(&f.Message)
		if f.Key != 0 { // it must never be sent twice
			o.Forgotten = append(o.Forgotten, f.Key)
			o.unsaved = true
			o.mustSave = true
		}
		o.flows.remove(f)
		return
	}

	if f.Step == Queued {
		f.Step = SentStep(f.QoS)
		f.firstSending = !f.restarted
	}
	f.inFlight = true
	o.inFlight++
	if f.Step == AwaitPubrec {
		o.awaitPubrec++
	}
}

func (o *Outbound) mayGo(f *Flow) bool {
	switch {
	case f.Step == AwaitPubcomp: // 5 [MQTT-3.3.4-8]
		return true
	case o.throttle.isWaiting():
		return false
	case f.QoS < 2 && o.awaitPubrec > 0:
		// It would overtake QoS 2 messages, which a broker may hold until PUBREL.
		return false
	}
	return f.QoS == 0 || o.inFlight < o.throttle.narrow(o.limits.Window)
}

func (o *Outbound) appendPublish(dst []byte, m *packet.Message, id uint16, dup bool) []byte {
	if len(m.Props) > 0 {
		if alias := m.Props.Number(packet.TopicAlias, 0); alias != 0 && o.knowsAlias(alias, m.Topic) {
			short := *m
			short.Topic = nil
			m = &short
		}
	}
	if isLarge(m) {
		o.payload = m.Payload
		return m.AppendPublishHead(dst, id, dup, o.limits.Version)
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
