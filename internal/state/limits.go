// Package state holds the rules of a client's MQTT session: packet ids,
// windows, QoS steps, resend order, verdicts and deadlines. It has no I/O,
// goroutine or clock, so every rule can be tested as a plain function.
package state

import (
	"fmt"
	"math"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/topic"
)

// legacyWindow is the default send window of 3.x, which has no flow control.
// Beyond it, mosquitto acknowledges QoS 2 messages and then drops them.
const legacyWindow = 20

// Limits is what holds on one connection, given its CONNECT and CONNACK.
type Limits struct {
	Version         packet.Version
	Window          int // QoS 1 and 2 messages that may be in flight to the broker
	MaxPacket       int
	MaxQoS          byte
	TopicAliases    uint32
	Retain          bool
	Wildcards       bool
	Shared          bool
	SubscriptionIDs bool
	KeepAlive       time.Duration
	// Expiry is how many seconds the session outlives the connection, or [packet.NeverExpires].
	Expiry uint32
}

// Negotiate works out the limits. window is the user's wish, 0 for none; it
// never raises the broker's Receive Maximum.
func Negotiate(sent *packet.Connect, got *packet.Connack, window int) Limits {
	props := got.Props
	l := Limits{
		Version:         sent.Version,
		Window:          int(props.Number(packet.ReceiveMaximum, math.MaxUint16)),
		MaxPacket:       int(min(props.Number(packet.MaximumPacketSize, packet.MaxSize), packet.MaxSize)),
		MaxQoS:          byte(props.Number(packet.MaximumQoS, 2)),
		TopicAliases:    props.Number(packet.TopicAliasMaximum, 0),
		Retain:          props.Number(packet.RetainAvailable, 1) == 1,
		Wildcards:       props.Number(packet.WildcardsAvailable, 1) == 1,
		Shared:          props.Number(packet.SharedAvailable, 1) == 1,
		SubscriptionIDs: props.Number(packet.SubscriptionIDAvailable, 1) == 1,
		KeepAlive:       time.Duration(props.Number(packet.ServerKeepAlive, uint32(sent.KeepAlive))) * time.Second,
	}
	switch {
	case window > 0:
		l.Window = min(l.Window, window)
	case l.Version != packet.V5:
		l.Window = legacyWindow
	}
	switch {
	case l.Version == packet.V5:
		l.Expiry = props.Number(packet.SessionExpiry, sent.Props.Number(packet.SessionExpiry, 0))
	case !sent.Clean:
		l.Expiry = packet.NeverExpires
	}
	return l
}

// Silence is how long a connection may bring no byte before it counts as
// half-open. It is 0, for no limit, when keep-alive is off.
func (l *Limits) Silence() time.Duration { return l.KeepAlive * 3 / 2 }

// LimitError is a request that was not sent, because the broker ruled it out beforehand.
type LimitError struct {
	Request packet.Type // PUBLISH or SUBSCRIBE
	Topic   string
	Limit   packet.Reason // what the broker would have answered
	Detail  string
}

func (e *LimitError) Error() string {
	verb := "publish"
	if e.Request == packet.SUBSCRIBE {
		verb = "subscribe"
	}
	return fmt.Sprintf("cannot %s to %q: %s", verb, e.Topic, e.Detail)
}

// CheckMessage returns a [*LimitError] for a message that the connection cannot carry.
func (l *Limits) CheckMessage(m *packet.Message) error {
	over := func(limit packet.Reason, format string, args ...any) error {
		return &LimitError{packet.PUBLISH, string(m.Topic), limit, fmt.Sprintf(format, args...)}
	}
	switch size := m.Size(l.Version); {
	case m.QoS > l.MaxQoS:
		return over(packet.QoSNotSupported, "the message has QoS %d, and the broker's Maximum QoS is %d", m.QoS, l.MaxQoS)
	case m.Retain && !l.Retain:
		return over(packet.RetainNotSupported, "the broker keeps no retained messages (Retain Available is 0)")
	case size > l.MaxPacket:
		return over(packet.PacketTooLarge, "the packet has %d bytes, and the Maximum Packet Size is %d", size, l.MaxPacket)
	case len(m.Props) == 0:
		return nil
	case l.Version != packet.V5:
		return over(packet.UnsupportedVersion, "the message has properties, which MQTT %v cannot carry", l.Version)
	}
	if alias := m.Props.Number(packet.TopicAlias, 0); alias > l.TopicAliases {
		return over(packet.InvalidTopicAlias, "the topic alias is %d, and the broker's Topic Alias Maximum is %d", alias, l.TopicAliases)
	}
	return nil
}

// CheckSubscribe returns a [*LimitError] for a subscription that the broker would hang up on, even in a packet of its own.
func (l *Limits) CheckSubscribe(s packet.Subscription, props packet.Properties) error {
	over := func(limit packet.Reason, detail string) error {
		return &LimitError{packet.SUBSCRIBE, s.Filter, limit, detail}
	}
	alone := packet.Subscribe{Props: props, Subscriptions: []packet.Subscription{s}}
	size := len(alone.Append(nil, l.Version))
	switch _, _, shared := topic.Shared(s.Filter); {
	case !l.Wildcards && topic.HasWildcard(s.Filter):
		return over(packet.WildcardsNotSupported, "the broker has no wildcard subscriptions")
	case !l.Shared && shared:
		return over(packet.SharedNotSupported, "the broker has no shared subscriptions")
	case !l.SubscriptionIDs && props.Number(packet.SubscriptionID, 0) != 0:
		return over(packet.SubscriptionIDsNotServed, "the broker has no subscription identifiers")
	case size > l.MaxPacket:
		return over(packet.PacketTooLarge, fmt.Sprintf("the packet has %d bytes, and the Maximum Packet Size is %d", size, l.MaxPacket))
	}
	return nil
}
