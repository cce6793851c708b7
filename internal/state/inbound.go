package state

import "mqtk/internal/packet"

// Inbound is the receiving half of a session. The zero value is an empty session.
type Inbound struct {
	// Held has the ids of the QoS 2 messages that were delivered and await PUBREL.
	Held IDSet
	// Redeliveries is nil until the first QoS 2 message.
	Redeliveries *Redeliveries

	version  packet.Version
	unsure   bool
	maxAlias uint32
	aliases  map[uint32][]byte
	heldHere IDSet // those of Held whose PUBLISH came on this connection
}

// Attempt notes that a CONNECT is about to be sent.
func (in *Inbound) Attempt() {
	if in.Redeliveries != nil {
		in.Redeliveries.Attempts = min(in.Redeliveries.Attempts+1, 2)
	}
}

// Connect starts a connection, on which the verdict was v.
func (in *Inbound) Connect(sent *packet.Connect, v Verdict) {
	in.version = sent.Version
	in.unsure = v == Unknown
	in.maxAlias = sent.Props.Number(packet.TopicAliasMaximum, 0)
	in.aliases = nil
	in.heldHere = IDSet{}
	in.Redeliveries.connect()
	if !v.MayContinue() {
		in.Held = IDSet{}
		in.Redeliveries = nil
	}
}

// Receive fills in the topic of a PUBLISH that came with an alias alone, and
// reports whether it is a message that has not been delivered before.
func (in *Inbound) Receive(p *packet.Publish) (fresh bool, err error) {
	if len(p.Props) > 0 {
		if err := in.resolveAlias(p); err != nil {
			return false, err
		}
	}
	switch {
	case p.QoS < 2:
		return true, nil
	case in.Held.Has(p.ID):
		// That means a repeat whatever DUP says, but only in the same session.
		// Where that is not known, a first sending must not be taken for one.
		return in.unsure && !p.Dup, nil
	}
	in.Redeliveries.watchIDs(p, in.Held.Len())
	return !in.Redeliveries.matches(p), nil
}

// Overruns reports a PUBLISH that is no repeat, although its id is held: the broker has more messages
// in flight than there are ids. mosquitto 2.0 does that with a large backlog.
func (in *Inbound) Overruns(p *packet.Publish) bool {
	return p.QoS == 2 && in.heldHere.Has(p.ID) && in.Held.Len() > widestRedeliveryWindow
}

// IsReleased reports that every QoS 2 message of this connection has had its PUBREL.
func (in *Inbound) IsReleased() bool { return in.heldHere.Len() == 0 }

func (in *Inbound) resolveAlias(p *packet.Publish) error {
	switch alias := p.Props.Number(packet.TopicAlias, 0); {
	case alias == 0:
	case alias > in.maxAlias: // [MQTT-3.3.2-11]
		return packet.Errorf(packet.InvalidTopicAlias, "it used topic alias %d, and the maximum is %d", alias, in.maxAlias)
	case len(p.Topic) > 0:
		if in.aliases == nil {
			in.aliases = map[uint32][]byte{}
		}
		in.aliases[alias] = append(in.aliases[alias][:0], p.Topic...)
	default:
		p.Topic = in.aliases[alias]
		if p.Topic == nil {
			return packet.Errorf(packet.ProtocolError, "it used topic alias %d before giving it a topic", alias)
		}
	}
	return nil
}

// Accept appends the PUBACK or PUBREC of p, which was delivered just now if it
// was fresh, and otherwise earlier.
func (in *Inbound) Accept(dst []byte, p *packet.Publish, fresh bool) []byte {
	ack := packet.Ack{Kind: packet.PUBACK, ID: p.ID}
	switch p.QoS {
	case 0:
		return dst
	case 2:
		ack.Kind = packet.PUBREC
		in.Held.Add(p.ID)
		in.heldHere.Add(p.ID)
		if in.Redeliveries == nil {
			in.Redeliveries = &Redeliveries{Marks: make([]uint16, RedeliveryWindow)}
		}
		if fresh {
			in.Redeliveries.remember(p, in.Held.Len())
		}
	}
	return ack.Append(dst, in.version)
}

// Release applies a PUBREL and appends its PUBCOMP.
func (in *Inbound) Release(dst []byte, id uint16) []byte {
	ack := packet.Ack{Kind: packet.PUBCOMP, ID: id}
	in.heldHere.remove(id)
	if !in.Held.remove(id) {
		in.Redeliveries.releasedAgain(id)
		ack.Reason = packet.PacketIDNotFound
	}
	return ack.Append(dst, in.version)
}
