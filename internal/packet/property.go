package packet

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math"
)

// PropertyID names an MQTT 5 property.
type PropertyID byte

// The properties.
const (
	PayloadFormat           PropertyID = 0x01
	MessageExpiry           PropertyID = 0x02
	ContentType             PropertyID = 0x03
	ResponseTopic           PropertyID = 0x08
	CorrelationData         PropertyID = 0x09
	SubscriptionID          PropertyID = 0x0B
	SessionExpiry           PropertyID = 0x11
	AssignedClientID        PropertyID = 0x12
	ServerKeepAlive         PropertyID = 0x13
	AuthMethod              PropertyID = 0x15
	AuthData                PropertyID = 0x16
	RequestProblemInfo      PropertyID = 0x17
	WillDelay               PropertyID = 0x18
	RequestResponseInfo     PropertyID = 0x19
	ResponseInfo            PropertyID = 0x1A
	ServerReference         PropertyID = 0x1C
	ReasonString            PropertyID = 0x1F
	ReceiveMaximum          PropertyID = 0x21
	TopicAliasMaximum       PropertyID = 0x22
	TopicAlias              PropertyID = 0x23
	MaximumQoS              PropertyID = 0x24
	RetainAvailable         PropertyID = 0x25
	UserProperty            PropertyID = 0x26
	MaximumPacketSize       PropertyID = 0x27
	WildcardsAvailable      PropertyID = 0x28
	SubscriptionIDAvailable PropertyID = 0x29
	SharedAvailable         PropertyID = 0x2A
)

// Kind is the way in which a property's value is encoded.
type Kind byte

// The kinds. Those up to KindVarint are numbers.
const (
	KindByte Kind = iota + 1
	KindUint16
	KindUint32
	KindVarint
	KindString
	KindBinary
	KindPair
)

// InWill stands for the will of a CONNECT where a [Type] says which properties are allowed.
const InWill Type = 0

const (
	inMessage  = 1<<PUBLISH | 1<<InWill
	inConnect  = 1 << CONNECT
	inConnack  = 1 << CONNACK
	inOpening  = inConnect | inConnack
	inResponse = inConnack | 1<<PUBACK | 1<<PUBREC | 1<<PUBREL | 1<<PUBCOMP | 1<<SUBACK | 1<<UNSUBACK | 1<<DISCONNECT | 1<<AUTH
)

type propertyRule struct {
	name     string
	kind     Kind
	packets  uint16 // a bit for each Type that may carry it
	min, max uint32
}

var propertyRules = [...]propertyRule{
	PayloadFormat:           {"payload_format_indicator", KindByte, inMessage, 0, 1},
	MessageExpiry:           {"message_expiry_interval", KindUint32, inMessage, 0, math.MaxUint32},
	ContentType:             {"content_type", KindString, inMessage, 0, 0},
	ResponseTopic:           {"response_topic", KindString, inMessage, 0, 0},
	CorrelationData:         {"correlation_data", KindBinary, inMessage, 0, 0},
	SubscriptionID:          {"subscription_identifier", KindVarint, 1<<PUBLISH | 1<<SUBSCRIBE, 1, maxVarint},
	SessionExpiry:           {"session_expiry_interval", KindUint32, inOpening | 1<<DISCONNECT, 0, math.MaxUint32},
	AssignedClientID:        {"assigned_client_identifier", KindString, inConnack, 0, 0},
	ServerKeepAlive:         {"server_keep_alive", KindUint16, inConnack, 0, math.MaxUint16},
	AuthMethod:              {"authentication_method", KindString, inOpening | 1<<AUTH, 0, 0},
	AuthData:                {"authentication_data", KindBinary, inOpening | 1<<AUTH, 0, 0},
	RequestProblemInfo:      {"request_problem_information", KindByte, inConnect, 0, 1},
	WillDelay:               {"will_delay_interval", KindUint32, 1 << InWill, 0, math.MaxUint32},
	RequestResponseInfo:     {"request_response_information", KindByte, inConnect, 0, 1},
	ResponseInfo:            {"response_information", KindString, inConnack, 0, 0},
	ServerReference:         {"server_reference", KindString, inConnack | 1<<DISCONNECT, 0, 0},
	ReasonString:            {"reason_string", KindString, inResponse, 0, 0},
	ReceiveMaximum:          {"receive_maximum", KindUint16, inOpening, 1, math.MaxUint16},
	TopicAliasMaximum:       {"topic_alias_maximum", KindUint16, inOpening, 0, math.MaxUint16},
	TopicAlias:              {"topic_alias", KindUint16, 1 << PUBLISH, 1, math.MaxUint16},
	MaximumQoS:              {"maximum_qos", KindByte, inConnack, 0, 1},
	RetainAvailable:         {"retain_available", KindByte, inConnack, 0, 1},
	UserProperty:            {"user_property", KindPair, math.MaxUint16, 0, 0},
	MaximumPacketSize:       {"maximum_packet_size", KindUint32, inOpening, 1, math.MaxUint32},
	WildcardsAvailable:      {"wildcard_subscription_available", KindByte, inConnack, 0, 1},
	SubscriptionIDAvailable: {"subscription_identifier_available", KindByte, inConnack, 0, 1},
	SharedAvailable:         {"shared_subscription_available", KindByte, inConnack, 0, 1},
}

func (id PropertyID) rule() *propertyRule {
	if int(id) >= len(propertyRules) {
		id = 0
	}
	return &propertyRules[id]
}

// String is the specification's name in snake case, as JSON output spells it.
func (id PropertyID) String() string {
	if name := id.rule().name; name != "" {
		return name
	}
	return fmt.Sprintf("property 0x%02X", byte(id))
}

// Kind is 0 for an id that the protocol does not define.
func (id PropertyID) Kind() Kind { return id.rule().kind }

// Range gives the legal values of a numeric property.
func (id PropertyID) Range() (lowest, highest uint32) { return id.rule().min, id.rule().max }

// AllowedIn reports whether a packet of type t, or [InWill], may carry the property.
func (id PropertyID) AllowedIn(t Type) bool { return id.rule().packets&(1<<t) != 0 }

// PropertyNamed is the inverse of [PropertyID.String].
func PropertyNamed(name string) (PropertyID, bool) {
	for id := range propertyRules {
		if name != "" && propertyRules[id].name == name {
			return PropertyID(id), true
		}
	}
	return 0, false
}

// Property is one entry of [Properties].
type Property struct {
	ID     PropertyID
	Number uint32 // of the numeric kinds
	Key    []byte // of a user property
	Value  []byte // of a string, binary or user property
}

// Properties is a list of properties in wire form, less the length in front.
// That keeps their order, and costs nothing for the ones that nobody reads.
type Properties []byte

// With appends a property, in the manner of the built-in append.
func (ps Properties) With(p Property) Properties {
	ps = append(ps, byte(p.ID))
	switch p.ID.Kind() {
	case KindByte:
		return append(ps, byte(p.Number))
	case KindUint16:
		return binary.BigEndian.AppendUint16(ps, uint16(p.Number))
	case KindUint32:
		return binary.BigEndian.AppendUint32(ps, p.Number)
	case KindVarint:
		return appendVarint(ps, int(p.Number))
	case KindPair:
		ps = appendField(ps, p.Key)
	}
	return appendField(ps, p.Value)
}

// WithNumber appends a numeric property.
func (ps Properties) WithNumber(id PropertyID, n uint32) Properties {
	return ps.With(Property{ID: id, Number: n})
}

// WithText appends a string or binary property.
func (ps Properties) WithText(id PropertyID, text string) Properties {
	return ps.With(Property{ID: id, Value: []byte(text)})
}

// Without returns a new list that lacks every property with the id.
func (ps Properties) Without(id PropertyID) Properties {
	var kept Properties
	for p := range ps.All() {
		if p.ID != id {
			kept = kept.With(p)
		}
	}
	return kept
}

// All yields the properties in order.
func (ps Properties) All() iter.Seq[Property] {
	return func(yield func(Property) bool) {
		for c := (cursor{rest: ps}); len(c.rest) > 0; {
			if p := c.property(); c.err != nil || !yield(p) {
				return
			}
		}
	}
}

// Find returns the first property with the id.
func (ps Properties) Find(id PropertyID) (Property, bool) {
	for p := range ps.All() {
		if p.ID == id {
			return p, true
		}
	}
	return Property{}, false
}

// Number returns the value of a numeric property, or absent when there is none.
func (ps Properties) Number(id PropertyID, absent uint32) uint32 {
	if p, ok := ps.Find(id); ok {
		return p.Number
	}
	return absent
}

// Text returns the value of a string or binary property, or "" when there is none.
func (ps Properties) Text(id PropertyID) string {
	p, _ := ps.Find(id)
	return string(p.Value)
}

// Check returns an [*Error] unless a packet of type t, or [InWill], may carry the list.
func (ps Properties) Check(t Type) error { return ps.check(t, nil) }

func (ps Properties) check(t Type, tolerate Tolerance) error {
	var seen uint64
	for c := (cursor{rest: ps}); len(c.rest) > 0; {
		p := c.property()
		rule := p.ID.rule()
		repeatable := p.ID == UserProperty || p.ID == SubscriptionID && t == PUBLISH
		switch {
		case c.err != nil:
			return c.err
		case !p.ID.AllowedIn(t):
			return Errorf(MalformedPacket, "%v is not allowed here", p.ID)
		case seen&(1<<p.ID) != 0 && !repeatable:
			return Errorf(ProtocolError, "%v is given twice", p.ID)
		case p.Number < rule.min || p.Number > rule.max:
			return Errorf(ProtocolError, "%v is %d, not in %d to %d", p.ID, p.Number, rule.min, rule.max)
		case p.ID == ResponseTopic:
			if err := checkResponseTopic(p.Value, tolerate); err != nil {
				return err
			}
		}
		seen |= 1 << p.ID
	}
	if t == CONNECT && seen&(1<<AuthData) != 0 && seen&(1<<AuthMethod) == 0 {
		return Errorf(ProtocolError, "%v needs %v", AuthData, AuthMethod)
	}
	return nil
}

func checkResponseTopic(name []byte, tolerate Tolerance) error {
	if err := CheckString(name); err != nil {
		return tolerate.Judge(OddResponseTopic, MalformedPacket, "bad string in %v: %v", ResponseTopic, err)
	}
	if hasWildcard(name) {
		return tolerate.Judge(OddResponseTopic, ProtocolError, "%v contains a wildcard", ResponseTopic)
	}
	return nil
}

func (c *cursor) property() Property {
	p := Property{ID: PropertyID(c.byte())}
	if p.ID == ResponseTopic { // its text is checked apart, so that an odd one can be passed over
		p.Value = c.field()
		return p
	}
	switch p.ID.Kind() {
	case KindByte:
		p.Number = uint32(c.byte())
	case KindUint16:
		p.Number = uint32(c.uint16())
	case KindUint32:
		p.Number = uint32(c.uint16())<<16 | uint32(c.uint16())
	case KindVarint:
		p.Number = uint32(c.varint())
	case KindString:
		p.Value = c.text()
	case KindBinary:
		p.Value = c.field()
	case KindPair:
		p.Key, p.Value = c.text(), c.text()
	default:
		c.fail(MalformedPacket, "unknown %v", p.ID)
	}
	return p
}
