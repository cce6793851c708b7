// Package packet turns bytes into MQTT 3.1, 3.1.1 and 5 packets and back.
//
// Decoding is strict and copies nothing: the byte slices of a decoded packet
// point into the input. Encoding trusts its caller, who checks outside text
// with [CheckString] first.
package packet

import "fmt"

// MaxSize is the largest packet that the protocol can frame, header included.
const MaxSize = 1 + 4 + maxVarint

// NeverExpires is the Session Expiry Interval of a session that is kept for good.
const NeverExpires = 0xFFFFFFFF

// Version is the protocol level that a CONNECT carries.
type Version byte

// The protocol versions.
const (
	V31  Version = 3
	V311 Version = 4
	V5   Version = 5
)

func (v Version) String() string {
	switch v {
	case V31:
		return "3.1"
	case V311:
		return "3.1.1"
	case V5:
		return "5"
	}
	return fmt.Sprintf("level %d", byte(v))
}

func (v Version) protocolName() string {
	if v == V31 {
		return "MQIsdp"
	}
	return "MQTT"
}

// Type is the upper half of a packet's first byte.
type Type byte

// The packet types.
const (
	CONNECT Type = iota + 1
	CONNACK
	PUBLISH
	PUBACK
	PUBREC
	PUBREL
	PUBCOMP
	SUBSCRIBE
	SUBACK
	UNSUBSCRIBE
	UNSUBACK
	PINGREQ
	PINGRESP
	DISCONNECT
	AUTH
)

var typeNames = [...]string{
	"type 0", "CONNECT", "CONNACK", "PUBLISH", "PUBACK", "PUBREC", "PUBREL", "PUBCOMP",
	"SUBSCRIBE", "SUBACK", "UNSUBSCRIBE", "UNSUBACK", "PINGREQ", "PINGRESP", "DISCONNECT", "AUTH",
}

func (t Type) String() string { return typeNames[t&0x0F] }

// firstByte is the type with the flags that the protocol fixes for it.
func (t Type) firstByte() byte {
	if t == PUBREL || t == SUBSCRIBE || t == UNSUBSCRIBE {
		return byte(t)<<4 | 0x02
	}
	return byte(t) << 4
}

// Packet is a pointer to one of the packet structs of this package.
type Packet interface {
	Type() Type
	// Append adds the encoded packet to dst. Before MQTT 5, properties and
	// reason codes that the version cannot carry are left out.
	Append(dst []byte, v Version) []byte
	// String describes the packet on one line, without secrets or control characters.
	String() string
}

// Message is what an application publishes or receives.
type Message struct {
	Topic   []byte
	Payload []byte
	Props   Properties
	QoS     byte
	Retain  bool
}

// CopyFrom makes m a copy of from, whose bytes are in buf, or in a new buffer if that is too small. It returns those bytes.
func (m *Message) CopyFrom(from *Message, buf []byte) []byte {
	props := len(from.Topic)
	payload := props + len(from.Props)
	size := payload + len(from.Payload)
	if size > cap(buf) {
		buf = make([]byte, size, size+size/8)
	}
	buf = buf[:size]
	copy(buf, from.Topic)
	copy(buf[props:], from.Props)
	copy(buf[payload:], from.Payload)
	m.Topic = buf[:props:props]
	m.Props = buf[props:payload:payload]
	m.Payload = buf[payload:size:size]
	m.QoS = from.QoS
	m.Retain = from.Retain
	return buf
}

// Clone returns a packet of version v that outlives the decoder's next call.
func Clone(p Packet, v Version) Packet {
	decoder := Decoder{Version: v, Tolerate: TolerateAll}
	clone, _, _ := decoder.Decode(p.Append(nil, v)) // it has been decoded once
	return clone
}

// Clone returns a message that shares no bytes with m.
func (m *Message) Clone() Message {
	var clone Message
	clone.CopyFrom(m, nil)
	return clone
}

// Connect opens a connection. It is encoded in its own Version.
type Connect struct {
	Version     Version
	Clean       bool
	KeepAlive   uint16 // seconds
	Props       Properties
	ClientID    string
	Will        *Message
	HasUsername bool
	Username    string
	HasPassword bool
	Password    []byte
}

// The bits of [Connect.Flags]. The will's QoS takes bits 3 and 4.
const (
	FlagReserved   = 0x01
	FlagClean      = 0x02
	FlagWill       = 0x04
	FlagWillQoS    = 0x18
	FlagWillRetain = 0x20
	FlagPassword   = 0x40
	FlagUsername   = 0x80
)

// Flags returns the Connect Flags byte.
func (p *Connect) Flags() byte {
	flags := bit(p.Clean, FlagClean) | bit(p.HasUsername, FlagUsername) | bit(p.HasPassword, FlagPassword)
	if p.Will != nil {
		flags |= FlagWill | p.Will.QoS<<3 | bit(p.Will.Retain, FlagWillRetain)
	}
	return flags
}

// Connack answers a CONNECT. Flags is kept as it came, reserved bits included,
// because whether it is legal depends on the CONNECT.
type Connack struct {
	Flags byte
	Code  Reason // 1 to 5 are the return codes of 3.x
	Props Properties
}

// FlagSessionPresent is the one defined bit of [Connack.Flags].
const FlagSessionPresent = 0x01

// SessionPresent reports whether the broker says that it resumed a session.
func (p *Connack) SessionPresent() bool { return p.Flags&FlagSessionPresent != 0 }

// Publish carries a message. ID is 0 at QoS 0.
type Publish struct {
	Message
	ID  uint16
	Dup bool
}

// Ack is a PUBACK, PUBREC, PUBREL or PUBCOMP.
type Ack struct {
	Kind   Type
	ID     uint16
	Reason Reason
	Props  Properties
}

// Subscription is a filter with its options. All but QoS need MQTT 5.
type Subscription struct {
	Filter            string
	QoS               byte
	NoLocal           bool
	RetainAsPublished bool
	RetainHandling    RetainHandling
}

// RetainHandling says when a subscription is sent the retained messages.
type RetainHandling byte

// The values of [RetainHandling].
const (
	RetainAlways RetainHandling = iota
	RetainIfNew
	RetainNever
)

// Subscribe asks for one or more subscriptions.
type Subscribe struct {
	ID            uint16
	Props         Properties
	Subscriptions []Subscription
}

// Unsubscribe removes one or more subscriptions.
type Unsubscribe struct {
	ID      uint16
	Props   Properties
	Filters []string
}

// Suback is a SUBACK or an UNSUBACK. It has one reason for each filter, except
// that an UNSUBACK of 3.x has none. A SUBACK's reasons 0 to 2 are the QoS granted.
type Suback struct {
	Kind    Type
	ID      uint16
	Props   Properties
	Reasons []Reason
}

// Pingreq asks for a sign of life.
type Pingreq struct{}

// Pingresp answers a PINGREQ.
type Pingresp struct{}

// Disconnect ends a connection.
type Disconnect struct {
	Reason Reason
	Props  Properties
}

// Auth is a step of MQTT 5 enhanced authentication.
type Auth struct {
	Reason Reason
	Props  Properties
}

func (*Connect) Type() Type     { return CONNECT }
func (*Connack) Type() Type     { return CONNACK }
func (*Publish) Type() Type     { return PUBLISH }
func (p *Ack) Type() Type       { return p.Kind }
func (*Subscribe) Type() Type   { return SUBSCRIBE }
func (*Unsubscribe) Type() Type { return UNSUBSCRIBE }
func (p *Suback) Type() Type    { return p.Kind }
func (*Pingreq) Type() Type     { return PINGREQ }
func (*Pingresp) Type() Type    { return PINGRESP }
func (*Disconnect) Type() Type  { return DISCONNECT }
func (*Auth) Type() Type        { return AUTH }

// Error is a breach of the protocol by the peer. Code is the reason that an
// MQTT 5 DISCONNECT gives for it.
type Error struct {
	Code   Reason
	Detail string
	Lapse  Lapse // 0 for a breach that cannot be passed over
}

func (e *Error) Error() string { return e.Detail }

// Errorf returns an [*Error].
func Errorf(code Reason, format string, args ...any) error {
	return &Error{Code: code, Detail: fmt.Sprintf(format, args...)}
}

func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}
