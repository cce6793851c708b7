package packet

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

// generator makes legal packets of one version.
type generator struct {
	*rand.Rand
	v Version
}

func oneOf[T any](g generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g generator) flag() bool { return g.IntN(2) == 0 }
func (g generator) qos() byte  { return byte(g.IntN(3)) }
func (g generator) id() uint16 { return uint16(1 + g.IntN(65535)) }

func (g generator) text() string {
	if g.IntN(300) == 0 {
		return strings.Repeat("x", MaxField-1)
	}
	return strings.Repeat(oneOf(g, "a", "/", "é", "😀", "\x1b", "\uFEFF "), g.IntN(1<<g.IntN(8)))
}

func (g generator) binary() []byte {
	data := make([]byte, g.IntN(1<<g.IntN(10)))
	for i := range data {
		data[i] = byte(g.Uint32())
	}
	return data
}

func (g generator) props(t Type) Properties {
	var ps Properties
	for _, i := range g.Perm(len(propertyVectors)) {
		c := propertyVectors[i]
		p := c.property
		if g.v != V5 || !slices.Contains(c.in, t) || p.ID == AuthData && ps.Text(AuthMethod) == "" || g.flag() {
			continue
		}
		p.Number = oneOf(g, c.lowest, c.highest, max(c.lowest, c.highest>>g.IntN(32)))
		p.Key = []byte(g.text())
		p.Value = []byte(g.text())
		if p.ID.Kind() == KindBinary {
			p.Value = g.binary()
		}
		ps = ps.With(p)
		if p.ID == UserProperty {
			ps = ps.With(p)
		}
	}
	return ps
}

func (g generator) reason(choices ...Reason) Reason {
	if g.v != V5 || g.flag() {
		return Success
	}
	return oneOf(g, choices...)
}

func (g generator) message(t Type) Message {
	return Message{Topic: []byte("t" + g.text()), Payload: g.binary(), Props: g.props(t), QoS: g.qos(), Retain: g.flag()}
}

func several[T any](g generator, one func() T) []T {
	list := make([]T, 1+g.IntN(4))
	for i := range list {
		list[i] = one()
	}
	return list
}

func (g generator) connect() *Connect {
	p := &Connect{Version: g.v, Clean: g.flag(), KeepAlive: g.id() - 1, Props: g.props(CONNECT), ClientID: g.text()}
	if g.flag() {
		p.Will = new(g.message(InWill))
	}
	p.HasUsername = g.flag()
	if p.HasUsername {
		p.Username = g.text()
	}
	p.HasPassword = g.flag() && (p.HasUsername || g.v == V5)
	if p.HasPassword {
		p.Password = g.binary()
	}
	return p
}

func (g generator) subscription() Subscription {
	if g.v != V5 {
		return Subscription{Filter: "#" + g.text(), QoS: g.qos()}
	}
	return Subscription{"+" + g.text(), g.qos(), g.flag(), g.flag(), RetainHandling(g.qos())}
}

func (g generator) packet() Packet {
	switch t := CONNECT + Type(g.IntN(int(AUTH))); {
	case t == CONNECT:
		return g.connect()
	case t == CONNACK:
		return &Connack{Flags: byte(g.IntN(2)), Code: g.reason(Banned, ServerBusy), Props: g.props(t)}
	case t >= PUBACK && t <= PUBCOMP:
		return &Ack{Kind: t, ID: g.id(), Reason: g.reason(UnspecifiedError, PacketIDNotFound), Props: g.props(t)}
	case t == SUBSCRIBE:
		return &Subscribe{ID: g.id(), Props: g.props(t), Subscriptions: several(g, g.subscription)}
	case t == SUBACK:
		return &Suback{Kind: t, ID: g.id(), Props: g.props(t), Reasons: several(g, func() Reason { return max(Reason(g.qos()), g.reason(NotAuthorized)) })}
	case t == UNSUBSCRIBE:
		return &Unsubscribe{ID: g.id(), Props: g.props(t), Filters: several(g, g.text)}
	case t == UNSUBACK && g.v == V5:
		return &Suback{Kind: t, ID: g.id(), Props: g.props(t), Reasons: several(g, func() Reason { return g.reason(NoSubscriptionExisted) })}
	case t == UNSUBACK:
		return &Suback{Kind: t, ID: g.id()}
	case t == DISCONNECT:
		return &Disconnect{Reason: g.reason(DisconnectWithWill, SessionTakenOver), Props: g.props(t)}
	case t == AUTH && g.v == V5:
		return &Auth{Reason: g.reason(ContinueAuth, Reauthenticate), Props: g.props(t)}
	}
	p := &Publish{Message: g.message(PUBLISH)}
	if p.QoS > 0 {
		p.ID, p.Dup = g.id(), g.flag()
	}
	return p
}

// One decoder reads all, so that anything left in its reused packets shows.
func TestRoundTrip(t *testing.T) {
	for _, v := range always {
		g, d := generator{rand.New(rand.NewPCG(1, uint64(v))), v}, Decoder{Version: v}
		for range 3000 {
			want := g.packet()
			data := want.Append(nil, v)
			got, size, err := d.Decode(data)
			if err != nil || size != len(data) || !reflect.DeepEqual(got, want) {
				t.Fatalf("version %v:\n got %.300v, %v\nwant %.300v", v, got, err, want)
			}
			if p, ok := want.(*Publish); ok && p.Size(v) != size {
				t.Fatalf("version %v: Size is %d for %d bytes", v, p.Size(v), size)
			}
		}
	}
}

func printable(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsControl)
}

// FuzzDecode wants a reason for whatever is refused, and whatever is accepted
// to survive being encoded again.
func FuzzDecode(f *testing.F) {
	for _, c := range slices.Concat(vectors, otherSpellings) {
		f.Add(wire(c.wire), byte(c.versions[0]-V31))
	}
	for _, c := range malformed {
		f.Add(wire(c.wire), byte(c.versions[0]-V31))
	}
	f.Fuzz(func(t *testing.T, data []byte, choice byte) {
		v := []Version{V31, V311, V5, 0}[choice%4]
		p, size, err := (&Decoder{Version: v}).Decode(data)
		if p == nil {
			if size != 0 || err != nil && (!codeOf(err).Failed() || !printable(err.Error())) {
				t.Fatalf("got size %d and %q", size, err)
			}
			return
		}
		if err != nil || size < 2 || size > len(data) || !printable(p.String()) {
			t.Fatalf("got %q, size %d and %v", p, size, err)
		}
		wantDecoded(t, v, p.Append(nil, v), p)
	})
}

func TestCopyToSharesNothingAndReusesItsBuffer(t *testing.T) {
	want := message("topic", "payload", 2, true, "0101")
	source := want.Clone()
	var copied Message
	buf := copied.CopyFrom(&source, nil)
	clear(source.Topic)
	clear(source.Props)
	clear(source.Payload)
	// Appending to one part must not run into the next.
	_, _ = append(copied.Topic, 0), copied.Props.WithNumber(PayloadFormat, 0)
	if !reflect.DeepEqual(copied, want) || string(want.Topic) != "topic" {
		t.Errorf("got %+v, want %+v", copied, want)
	}
	if n := testing.AllocsPerRun(10, func() { buf = copied.CopyFrom(&want, buf) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestSteadyPathDoesNotAllocate(t *testing.T) {
	for _, c := range vectors {
		if kind := c.packet.Type(); kind < PUBLISH || kind > PUBCOMP {
			continue
		}
		for _, v := range c.versions {
			d, data := Decoder{Version: v}, wire(c.wire)
			var out []byte
			allocations := testing.AllocsPerRun(20, func() {
				p, _, _ := d.Decode(data)
				out = p.Append(out[:0], v)
			})
			if allocations != 0 || !bytes.Equal(out, data) {
				t.Errorf("version %v, %v: %v allocations", v, c.packet, allocations)
			}
		}
	}
}

func TestEveryMessagePropertyIsReadWithoutAllocation(t *testing.T) {
	p := &Publish{Message: message("a", "x", 1, false, ""), ID: 1}
	for _, c := range propertyVectors {
		if slices.Contains(c.in, PUBLISH) {
			p.Props = p.Props.With(c.property)
		}
	}
	d := Decoder{Version: V5}
	var data []byte
	var alias uint32
	allocations := testing.AllocsPerRun(20, func() {
		data = p.AppendPublish(data[:0], 1, false, V5)
		got, _, _ := d.Decode(data)
		alias = got.(*Publish).Props.Number(TopicAlias, 0)
	})
	if allocations != 0 || alias != 65535 {
		t.Errorf("%v allocations, and the alias is %d", allocations, alias)
	}
}
