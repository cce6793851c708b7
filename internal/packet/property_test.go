package packet

import (
	"bytes"
	"math"
	"reflect"
	"slices"
	"testing"
)

var (
	messages  = []Type{PUBLISH, InWill}
	openings  = []Type{CONNECT, CONNACK}
	connects  = []Type{CONNECT}
	connacks  = []Type{CONNACK}
	auths     = []Type{CONNECT, CONNACK, AUTH}
	responses = []Type{CONNACK, PUBACK, PUBREC, PUBREL, PUBCOMP, SUBACK, UNSUBACK, DISCONNECT, AUTH}
)

func numeric(id PropertyID, n uint32) Property { return Property{ID: id, Number: n} }

func textual(id PropertyID, value string) Property { return Property{ID: id, Value: []byte(value)} }

// propertyVectors restates the protocol's table of properties.
var propertyVectors = []struct {
	name, wire      string
	property        Property
	in              []Type
	lowest, highest uint32
}{
	{"payload_format_indicator", "01 01", numeric(PayloadFormat, 1), messages, 0, 1},
	{"message_expiry_interval", "02 01020304", numeric(MessageExpiry, 0x01020304), messages, 0, math.MaxUint32},
	{"content_type", "03 0003'a+b'", textual(ContentType, "a+b"), messages, 0, 0},
	{"response_topic", "08 0003'r/1'", textual(ResponseTopic, "r/1"), messages, 0, 0},
	{"correlation_data", "09 0002 00FF", textual(CorrelationData, "\x00\xFF"), messages, 0, 0},
	{"subscription_identifier", "0B FFFFFF7F", numeric(SubscriptionID, 268435455), []Type{PUBLISH, SUBSCRIBE}, 1, 268435455},
	{"session_expiry_interval", "11 FFFFFFFF", numeric(SessionExpiry, NeverExpires), []Type{CONNECT, CONNACK, DISCONNECT}, 0, math.MaxUint32},
	{"assigned_client_identifier", "12 0002'id'", textual(AssignedClientID, "id"), connacks, 0, 0},
	{"server_keep_alive", "13 0102", numeric(ServerKeepAlive, 258), connacks, 0, 65535},
	{"authentication_method", "15 0001'm'", textual(AuthMethod, "m"), auths, 0, 0},
	{"authentication_data", "16 0001 FF", textual(AuthData, "\xFF"), auths, 0, 0},
	{"request_problem_information", "17 00", numeric(RequestProblemInfo, 0), connects, 0, 1},
	{"will_delay_interval", "18 0000003C", numeric(WillDelay, 60), []Type{InWill}, 0, math.MaxUint32},
	{"request_response_information", "19 01", numeric(RequestResponseInfo, 1), connects, 0, 1},
	{"response_information", "1A 0001'r'", textual(ResponseInfo, "r"), connacks, 0, 0},
	{"server_reference", "1C 0003'h:1'", textual(ServerReference, "h:1"), []Type{CONNACK, DISCONNECT}, 0, 0},
	{"reason_string", "1F 0002'é'", textual(ReasonString, "é"), responses, 0, 0},
	{"receive_maximum", "21 0014", numeric(ReceiveMaximum, 20), openings, 1, 65535},
	{"topic_alias_maximum", "22 000A", numeric(TopicAliasMaximum, 10), openings, 0, 65535},
	{"topic_alias", "23 FFFF", numeric(TopicAlias, 65535), []Type{PUBLISH}, 1, 65535},
	{"maximum_qos", "24 01", numeric(MaximumQoS, 1), connacks, 0, 1},
	{"retain_available", "25 00", numeric(RetainAvailable, 0), connacks, 0, 1},
	{
		"user_property", "26 0001'k' 0002'vv'", Property{ID: UserProperty, Key: []byte("k"), Value: []byte("vv")},
		slices.Concat(messages, connects, responses, []Type{SUBSCRIBE, UNSUBSCRIBE}), 0, 0,
	},
	{"maximum_packet_size", "27 00100000", numeric(MaximumPacketSize, 1<<20), openings, 1, math.MaxUint32},
	{"wildcard_subscription_available", "28 01", numeric(WildcardsAvailable, 1), connacks, 0, 1},
	{"subscription_identifier_available", "29 00", numeric(SubscriptionIDAvailable, 0), connacks, 0, 1},
	{"shared_subscription_available", "2A 01", numeric(SharedAvailable, 1), connacks, 0, 1},
}

func TestEveryProperty(t *testing.T) {
	for _, c := range propertyVectors {
		id, data := c.property.ID, wire(c.wire)
		if got := (Properties{}).With(c.property); !bytes.Equal(got, data) {
			t.Errorf("%s is encoded as % X", c.name, []byte(got))
		}
		if got := slices.Collect(Properties(data).All()); !reflect.DeepEqual(got, []Property{c.property}) {
			t.Errorf("%s is decoded as %v", c.name, got)
		}
		if named, ok := PropertyNamed(c.name); !ok || named != id || id.String() != c.name {
			t.Errorf("%s is named %v, and its name gives %v", c.name, id, named)
		}
		if lowest, highest := id.Range(); lowest != c.lowest || highest != c.highest {
			t.Errorf("%s has the range %d to %d", c.name, lowest, highest)
		}
		for cut := 1; cut < len(data); cut++ {
			if err := Properties(data[:cut]).Check(c.in[0]); codeOf(err) != MalformedPacket {
				t.Errorf("%d bytes of %s: got %v", cut, c.name, err)
			}
		}
	}
}

func TestWhereAndHowOftenAPropertyMayStand(t *testing.T) {
	for _, c := range propertyVectors {
		for kind := InWill; kind <= AUTH; kind++ {
			if kind == PINGREQ || kind == PINGRESP {
				continue
			}
			id := c.property.ID
			once := Success
			twice := ProtocolError
			if !slices.Contains(c.in, kind) {
				once, twice = MalformedPacket, MalformedPacket
			} else if id == UserProperty || id == SubscriptionID && kind == PUBLISH {
				twice = Success
			}
			list := c.wire
			if id == AuthData {
				list = "15 0000" + list
			}
			if err := Properties(wire(list)).Check(kind); codeOf(err) != once {
				t.Errorf("%s in %v: got %v", c.name, kind, err)
			}
			if err := Properties(wire(list + c.wire)).Check(kind); codeOf(err) != twice {
				t.Errorf("%s twice in %v: got %v", c.name, kind, err)
			}
		}
	}
}

func TestValuesOutOfRange(t *testing.T) {
	for _, c := range propertyVectors {
		outside := uint32(0)
		if c.highest == 1 {
			outside = 2
		} else if c.lowest == 0 {
			continue // its kind cannot hold an illegal value
		}
		if err := (Properties{}).WithNumber(c.property.ID, outside).Check(c.in[0]); codeOf(err) != ProtocolError {
			t.Errorf("%s of %d: got %v", c.name, outside, err)
		}
	}
}

func TestNoOtherPropertyExists(t *testing.T) {
	defined := map[byte]bool{}
	for _, c := range propertyVectors {
		defined[wire(c.wire)[0]] = true
	}
	for id := range 256 {
		if known := PropertyID(id).Kind() != 0; known != defined[byte(id)] {
			t.Errorf("0x%02X has the kind %d", id, PropertyID(id).Kind())
		}
	}
	for _, name := range []string{"", "Content_Type", "property 0x00"} {
		if id, ok := PropertyNamed(name); ok {
			t.Errorf("%q names %v", name, id)
		}
	}
}

func TestLookingUpAndRemoving(t *testing.T) {
	const list = "0B01 030001'x' 0B02 0100"
	ps := Properties{}.WithNumber(SubscriptionID, 1).WithText(ContentType, "x").WithNumber(SubscriptionID, 2).WithNumber(PayloadFormat, 0)
	numbers := []uint32{ps.Number(SubscriptionID, 9), ps.Number(PayloadFormat, 9), ps.Number(TopicAlias, 9)}
	if !slices.Equal(numbers, []uint32{1, 0, 9}) || ps.Text(ContentType) != "x" || ps.Text(ResponseTopic) != "" {
		t.Errorf("got %v, %q and %q", numbers, ps.Text(ContentType), ps.Text(ResponseTopic))
	}
	if kept := ps.Without(SubscriptionID); !bytes.Equal(kept, wire("030001'x' 0100")) || !bytes.Equal(ps, wire(list)) {
		t.Errorf("got % X, and the list is now % X", []byte(kept), []byte(ps))
	}
}
