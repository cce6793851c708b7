package packet

import (
	"encoding/binary"
	"slices"
)

// begin writes a fixed header with a one-byte length, which [finish] fills in.
func begin(dst []byte, t Type) (_ []byte, body int) {
	return append(dst, t.firstByte(), 0), len(dst) + 2
}

func finish(dst []byte, body int) []byte {
	size := len(dst) - body
	if size < 0x80 {
		dst[body-1] = byte(size)
		return dst
	}
	var length [4]byte
	return slices.Replace(dst, body-1, body, appendVarint(length[:0], size)...)
}

func appendProperties(dst []byte, ps Properties, v Version) []byte {
	if v != V5 {
		return dst
	}
	return append(appendVarint(dst, len(ps)), ps...)
}

// appendOutcome writes a reason and properties in the shortest form.
func appendOutcome(dst []byte, r Reason, ps Properties, v Version) []byte {
	switch {
	case v != V5 || r == Success && len(ps) == 0:
		return dst
	case len(ps) == 0:
		return append(dst, byte(r))
	}
	return appendProperties(append(dst, byte(r)), ps, v)
}

func (p *Connect) Append(dst []byte, _ Version) []byte {
	dst, body := begin(dst, CONNECT)
	dst = appendField(dst, p.Version.protocolName())
	dst = binary.BigEndian.AppendUint16(append(dst, byte(p.Version), p.Flags()), p.KeepAlive)
	dst = appendField(appendProperties(dst, p.Props, p.Version), p.ClientID)
	if p.Will != nil {
		dst = appendProperties(dst, p.Will.Props, p.Version)
		dst = appendField(appendField(dst, p.Will.Topic), p.Will.Payload)
	}
	if p.HasUsername {
		dst = appendField(dst, p.Username)
	}
	if p.HasPassword {
		dst = appendField(dst, p.Password)
	}
	return finish(dst, body)
}

func (p *Connack) Append(dst []byte, v Version) []byte {
	dst, body := begin(dst, CONNACK)
	return finish(appendProperties(append(dst, p.Flags, byte(p.Code)), p.Props, v), body)
}

func (m *Message) bodySize(v Version) int {
	size := 2 + len(m.Topic) + len(m.Payload)
	if m.QoS > 0 {
		size += 2
	}
	if v == V5 {
		size += varintSize(len(m.Props)) + len(m.Props)
	}
	return size
}

// Size is the length of the PUBLISH that carries the message, header included.
func (m *Message) Size(v Version) int {
	body := m.bodySize(v)
	return 1 + varintSize(body) + body
}

// AppendPublish adds the PUBLISH that carries the message to dst.
func (m *Message) AppendPublish(dst []byte, id uint16, dup bool, v Version) []byte {
	return append(m.AppendPublishHead(dst, id, dup, v), m.Payload...)
}

// AppendPublishes adds a PUBLISH for each payload, with all else from m, which must have QoS 0 and no payload.
func (m *Message) AppendPublishes(dst []byte, payloads [][]byte, v Version) []byte {
	var room [64]byte
	empty := m.AppendPublish(room[:0], 0, false, v)
	first, afterLength := empty[0], empty[len(empty)-m.bodySize(v):]
	for _, payload := range payloads {
		dst = appendVarint(append(dst, first), len(afterLength)+len(payload))
		dst = append(dst, afterLength...)
		dst = append(dst, payload...)
	}
	return dst
}

// AppendPublishHead adds all of the PUBLISH that comes before the payload.
func (m *Message) AppendPublishHead(dst []byte, id uint16, dup bool, v Version) []byte {
	dst = append(dst, byte(PUBLISH)<<4|bit(dup, flagDup)|m.QoS<<1|bit(m.Retain, flagRetain))
	dst = appendField(appendVarint(dst, m.bodySize(v)), m.Topic)
	if m.QoS > 0 {
		dst = binary.BigEndian.AppendUint16(dst, id)
	}
	return appendProperties(dst, m.Props, v)
}

func (p *Publish) Append(dst []byte, v Version) []byte {
	return p.AppendPublish(dst, p.ID, p.Dup, v)
}

func (p *Ack) Append(dst []byte, v Version) []byte {
	dst, body := begin(dst, p.Kind)
	return finish(appendOutcome(binary.BigEndian.AppendUint16(dst, p.ID), p.Reason, p.Props, v), body)
}

func (p *Subscribe) Append(dst []byte, v Version) []byte {
	dst, body := begin(dst, SUBSCRIBE)
	dst = appendProperties(binary.BigEndian.AppendUint16(dst, p.ID), p.Props, v)
	for _, s := range p.Subscriptions {
		options := s.QoS
		if v == V5 {
			options |= bit(s.NoLocal, optionNoLocal) | bit(s.RetainAsPublished, optionRetainAsPublished) | byte(s.RetainHandling)<<4
		}
		dst = append(appendField(dst, s.Filter), options)
	}
	return finish(dst, body)
}

func (p *Unsubscribe) Append(dst []byte, v Version) []byte {
	dst, body := begin(dst, UNSUBSCRIBE)
	dst = appendProperties(binary.BigEndian.AppendUint16(dst, p.ID), p.Props, v)
	for _, filter := range p.Filters {
		dst = appendField(dst, filter)
	}
	return finish(dst, body)
}

func (p *Suback) Append(dst []byte, v Version) []byte {
	dst, body := begin(dst, p.Kind)
	dst = appendProperties(binary.BigEndian.AppendUint16(dst, p.ID), p.Props, v)
	if v == V5 || p.Kind == SUBACK {
		for _, r := range p.Reasons {
			if v != V5 && r.Failed() {
				r = UnspecifiedError
			}
			dst = append(dst, byte(r))
		}
	}
	return finish(dst, body)
}

func (*Pingreq) Append(dst []byte, _ Version) []byte  { return append(dst, PINGREQ.firstByte(), 0) }
func (*Pingresp) Append(dst []byte, _ Version) []byte { return append(dst, PINGRESP.firstByte(), 0) }

func (p *Disconnect) Append(dst []byte, v Version) []byte {
	dst, body := begin(dst, DISCONNECT)
	return finish(appendOutcome(dst, p.Reason, p.Props, v), body)
}

func (p *Auth) Append(dst []byte, _ Version) []byte {
	dst, body := begin(dst, AUTH)
	if p.Reason != Success || len(p.Props) > 0 { // AUTH has no form with a reason alone
		dst = appendProperties(append(dst, byte(p.Reason)), p.Props, V5)
	}
	return finish(dst, body)
}
