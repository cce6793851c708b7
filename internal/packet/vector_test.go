package packet

import (
	"bytes"
	"encoding/hex"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// wire reads hex digits, with 'text' standing for its own bytes.
func wire(notation string) []byte {
	var data []byte
	for i, part := range strings.Split(notation, "'") {
		if i%2 == 1 {
			data = append(data, part...)
			continue
		}
		decoded, err := hex.DecodeString(strings.Join(strings.Fields(part), ""))
		if err != nil {
			panic(notation + ": " + err.Error())
		}
		data = append(data, decoded...)
	}
	return data
}

var (
	only31  = []Version{V31}
	only311 = []Version{V311}
	only5   = []Version{V5}
	before5 = []Version{V31, V311}
	after31 = []Version{V311, V5}
	always  = []Version{V31, V311, V5}
)

// vector is a packet beside its bytes, as worked out from the protocol's layouts.
type vector struct {
	versions []Version
	wire     string
	packet   Packet
}

func message(topic, payload string, qos byte, retain bool, props string) Message {
	return Message{Topic: []byte(topic), Payload: []byte(payload), QoS: qos, Retain: retain, Props: wire(props)}
}

var vectors = []vector{
	{only31, "10 0F 0006'MQIsdp' 03 02 003C 0001'c'", &Connect{Version: V31, Clean: true, KeepAlive: 60, ClientID: "c"}},
	{only311, "10 0C 0004'MQTT' 04 02 0000 0000", &Connect{Version: V311, Clean: true}},
	{only5, "10 0E 0004'MQTT' 05 00 FFFF 00 0001'c'", &Connect{Version: V5, KeepAlive: 65535, ClientID: "c"}},
	{only31, "10 1B 0006'MQIsdp' 03 CC 0102 0001'c' 0001'w' 0001'm' 0001'u' 0001'p'", &Connect{
		Version: V31, KeepAlive: 258, ClientID: "c", Will: new(message("w", "m", 1, false, "")),
		HasUsername: true, Username: "u", HasPassword: true, Password: []byte("p"),
	}},
	{only311, "10 1B 0004'MQTT' 04 F6 000A 0001'c' 0001'w' 0002 00FF 0001'u' 0002 FF00", &Connect{
		Version: V311, Clean: true, KeepAlive: 10, ClientID: "c", Will: new(message("w", "\x00\xFF", 2, true, "")),
		HasUsername: true, Username: "u", HasPassword: true, Password: []byte{0xFF, 0},
	}},
	{only311, "10 0F 0004'MQTT' 04 80 0000 0001'c' 0000", &Connect{Version: V311, ClientID: "c", HasUsername: true}},
	{only5, "10 21 0004'MQTT' 05 44 000A 05 11FFFFFFFF 0001'c' 05 1800000005 0001'w' 0000 0001'p'", &Connect{
		Version: V5, KeepAlive: 10, Props: wire("11FFFFFFFF"), ClientID: "c",
		Will: new(message("w", "", 0, false, "1800000005")), HasPassword: true, Password: []byte("p"),
	}},

	{before5, "20 02 00 00", &Connack{}},
	{only311, "20 02 01 00", &Connack{Flags: FlagSessionPresent}},
	{before5, "20 02 00 05", &Connack{Code: RefusedNotAuthorized}},
	{only5, "20 03 00 87 00", &Connack{Code: NotAuthorized}},
	{only5, "20 09 01 00 06 22000A 210014", &Connack{Flags: FlagSessionPresent, Props: wire("22000A 210014")}},

	{before5, "30 07 0003'a/b' 'hi'", &Publish{Message: message("a/b", "hi", 0, false, "")}},
	{before5, "33 06 0001'a' 0102 00", &Publish{Message: message("a", "\x00", 1, true, ""), ID: 258}},
	{before5, "3C 0A 0006'\uFEFFé ' FFFF", &Publish{Message: message("\uFEFFé ", "", 2, false, ""), ID: 65535, Dup: true}},
	{before5, "30 C102 0001'a' '" + strings.Repeat("x", 318) + "'", &Publish{Message: message("a", strings.Repeat("x", 318), 0, false, "")}},
	{only5, "31 04 0001'a' 00", &Publish{Message: message("a", "", 0, true, "")}},
	{only5, "3A 0C 0001'a' 0007 04 0101 0B09 'hi'", &Publish{Message: message("a", "hi", 1, false, "0101 0B09"), ID: 7, Dup: true}},
	{only5, "34 09 0000 0001 03 230002 'x'", &Publish{Message: message("", "x", 2, false, "230002"), ID: 1}},

	{always, "40 02 0102", &Ack{Kind: PUBACK, ID: 258}},
	{always, "50 02 0001", &Ack{Kind: PUBREC, ID: 1}},
	{always, "62 02 0001", &Ack{Kind: PUBREL, ID: 1}},
	{always, "70 02 FFFF", &Ack{Kind: PUBCOMP, ID: 65535}},
	{only5, "40 03 0001 10", &Ack{Kind: PUBACK, ID: 1, Reason: NoMatchingSubscribers}},
	{only5, "50 09 0001 97 05 1F0002'no'", &Ack{Kind: PUBREC, ID: 1, Reason: QuotaExceeded, Props: wire("1F0002'no'")}},
	{only5, "62 03 0001 92", &Ack{Kind: PUBREL, ID: 1, Reason: PacketIDNotFound}},
	{only5, "70 07 0001 00 03 1F0000", &Ack{Kind: PUBCOMP, ID: 1, Props: wire("1F0000")}},
	{only5, "40 8701 0001 80 8201 1F007F'" + strings.Repeat("x", 127) + "'", &Ack{
		Kind: PUBACK, ID: 1, Reason: UnspecifiedError, Props: wire("1F007F'" + strings.Repeat("x", 127) + "'"),
	}},

	{before5, "82 0C 000A 0003'a/+' 00 0001'#' 02", &Subscribe{ID: 10, Subscriptions: []Subscription{{Filter: "a/+"}, {Filter: "#", QoS: 2}}}},
	{only5, "82 0E 000A 03 0BC102 0001'a' 15 0001'b' 2A", &Subscribe{ID: 10, Props: wire("0BC102"), Subscriptions: []Subscription{
		{Filter: "a", QoS: 1, NoLocal: true, RetainHandling: RetainIfNew},
		{Filter: "b", QoS: 2, RetainAsPublished: true, RetainHandling: RetainNever},
	}}},
	{before5, "90 05 000A 00 01 02", &Suback{Kind: SUBACK, ID: 10, Reasons: []Reason{0, 1, 2}}},
	{only311, "90 03 000A 80", &Suback{Kind: SUBACK, ID: 10, Reasons: []Reason{UnspecifiedError}}},
	{only5, "90 09 000A 04 1F0001'x' 02 A2", &Suback{Kind: SUBACK, ID: 10, Props: wire("1F0001'x'"), Reasons: []Reason{2, WildcardsNotSupported}}},

	{before5, "A2 0A 000B 0001'a' 0003'b/#'", &Unsubscribe{ID: 11, Filters: []string{"a", "b/#"}}},
	{only5, "A2 0D 000B 07 260001'k'0001'v' 0001'a'", &Unsubscribe{ID: 11, Props: wire("260001'k'0001'v'"), Filters: []string{"a"}}},
	{before5, "B0 02 000B", &Suback{Kind: UNSUBACK, ID: 11}},
	{only5, "B0 06 000B 00 00 11 8F", &Suback{Kind: UNSUBACK, ID: 11, Reasons: []Reason{Success, NoSubscriptionExisted, InvalidFilter}}},

	{always, "C0 00", &Pingreq{}},
	{always, "D0 00", &Pingresp{}},

	{always, "E0 00", &Disconnect{}},
	{only5, "E0 01 04", &Disconnect{Reason: DisconnectWithWill}},
	{only5, "E0 06 9D 04 1C0001'h'", &Disconnect{Reason: ServerMoved, Props: wire("1C0001'h'")}},

	{only5, "F0 00", &Auth{}},
	{only5, "F0 0A 18 08 150001'm' 160001FF", &Auth{Reason: ContinueAuth, Props: wire("150001'm' 160001FF")}},
	{only5, "F0 06 19 04 150001'm'", &Auth{Reason: Reauthenticate, Props: wire("150001'm'")}},
}

// otherSpellings are legal to receive, but are not what the encoder writes.
var otherSpellings = []vector{
	{only5, "20 02 00 01", &Connack{Code: RefusedVersion}},
	{only5, "40 03 0001 00", &Ack{Kind: PUBACK, ID: 1}},
	{only5, "40 04 0001 87 00", &Ack{Kind: PUBACK, ID: 1, Reason: NotAuthorized}},
	{only5, "E0 02 00 00", &Disconnect{}},
	{only31, "6A 02 0001", &Ack{Kind: PUBREL, ID: 1}},
	{only31, "8A 06 0001 0001'a' 00", &Subscribe{ID: 1, Subscriptions: []Subscription{{Filter: "a"}}}},
	{only31, "AA 05 0001 0001'a'", &Unsubscribe{ID: 1, Filters: []string{"a"}}},
	{before5, "D0 80808000", &Pingresp{}},
}

// losses have parts that 3.x cannot carry.
var losses = []vector{
	{before5, "20 02 00 00", &Connack{Props: wire("210014")}},
	{before5, "30 03 0001'a'", &Publish{Message: message("a", "", 0, false, "0101")}},
	{before5, "40 02 0001", &Ack{Kind: PUBACK, ID: 1, Reason: NotAuthorized, Props: wire("1F0000")}},
	{before5, "82 06 0001 0001'a' 01", &Subscribe{ID: 1, Props: wire("0B01"), Subscriptions: []Subscription{{"a", 1, true, true, RetainNever}}}},
	{only311, "90 03 0001 80", &Suback{Kind: SUBACK, ID: 1, Reasons: []Reason{NotAuthorized}}},
	{before5, "B0 02 0001", &Suback{Kind: UNSUBACK, ID: 1, Reasons: []Reason{NoSubscriptionExisted}}},
	{before5, "E0 00", &Disconnect{Reason: DisconnectWithWill, Props: wire("1F0000")}},
}

// wantDecoded fails unless data is the packet want and nothing more.
func wantDecoded(t *testing.T, v Version, data []byte, want Packet) {
	t.Helper()
	d := Decoder{Version: v}
	got, size, err := d.Decode(append(slices.Clip(data), "the next packet"...))
	if err != nil || size != len(data) || !reflect.DeepEqual(got, want) {
		t.Fatalf("version %v, %.60X:\n got %v (%d bytes), %v\nwant %v", v, data, got, size, err, want)
	}
}

func TestDecodeVectors(t *testing.T) {
	for _, c := range slices.Concat(vectors, otherSpellings) {
		data := wire(c.wire)
		if c.packet.Type() != Type(data[0]>>4) {
			t.Errorf("%s: the type is %v", c.wire, c.packet.Type())
		}
		for _, v := range c.versions {
			wantDecoded(t, v, data, c.packet)
			for cut := range data {
				if p, size, err := (&Decoder{Version: v}).Decode(data[:cut]); p != nil || size != 0 || err != nil {
					t.Errorf("version %v, %d bytes of %s: got %v, %d, %v", v, cut, c.wire, p, size, err)
				}
			}
		}
	}
}

func TestEncodeVectors(t *testing.T) {
	for _, c := range slices.Concat(vectors, losses) {
		for _, v := range c.versions {
			got := c.packet.Append([]byte("kept"), v)
			want := wire("'kept'" + c.wire)
			if !bytes.Equal(got, want) {
				t.Errorf("version %v, %v:\n got % X\nwant % X", v, c.packet, got[4:], want[4:])
			}
		}
	}
}

func TestVectorsCoverEveryTypeInEveryVersion(t *testing.T) {
	for _, v := range always {
		for kind := CONNECT; kind < AUTH || kind == AUTH && v == V5; kind++ {
			if !slices.ContainsFunc(vectors, func(c vector) bool { return c.packet.Type() == kind && slices.Contains(c.versions, v) }) {
				t.Errorf("no %v in version %v", kind, v)
			}
		}
	}
}

func TestFirstConnectSetsTheVersion(t *testing.T) {
	var d Decoder
	for _, connect := range []string{"10 0D 0004'MQTT' 05 02 0000 00 0000", "10 0C 0004'MQTT' 04 02 0000 0000"} {
		if _, _, err := d.Decode(wire(connect)); err != nil || d.Version != V5 {
			t.Errorf("after %s: version %v, %v", connect, d.Version, err)
		}
	}
}

func TestLengthAtEachBoundary(t *testing.T) {
	for length, header := range map[int]string{
		127: "30 7F", 128: "30 8001", 16383: "30 FF7F", 16384: "30 808001", 2097151: "30 FFFF7F", 2097152: "30 80808001",
	} {
		p := &Publish{Message: Message{Topic: []byte("a"), Payload: make([]byte, length-4)}}
		want := append(wire(header+"0001'a' 00"), p.Payload...)
		if got := p.Append(nil, V5); !bytes.Equal(got, want) || p.Size(V5) != len(want) {
			t.Errorf("length %d: got % X..., %d bytes, Size %d", length, got[:9], len(got), p.Size(V5))
		}
		wantDecoded(t, V5, want, p)
	}
}
