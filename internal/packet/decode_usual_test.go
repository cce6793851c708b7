package packet

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
)

func TestTheShortCutAgreesWithTheFullDecoder(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	taken := 0
	for range 200_000 {
		version := []Version{V31, V311, V5}[random.IntN(3)]
		var p Packet = &Ack{Kind: PUBACK + Type(random.IntN(4)), ID: uint16(random.IntN(3))}
		if random.IntN(3) > 0 {
			m := Message{Topic: []byte("a/b")[:random.IntN(4)], Payload: make([]byte, random.IntN(3)*random.IntN(100)), QoS: byte(random.IntN(3))}
			p = &Publish{Message: m, ID: uint16(random.IntN(3))}
		}
		wire := p.Append(nil, version)
		for range random.IntN(3) {
			wire[random.IntN(min(len(wire), 12))] ^= 1 << random.IntN(8)
		}
		wire = append(wire, 0, 0)[:len(wire)+random.IntN(4)-1]

		limit := random.IntN(2) * 100
		short, size := (&Decoder{Version: version, MaxSize: limit}).decodeUsual(wire)
		if short == nil {
			continue
		}
		taken++
		full, fullSize, err := (&Decoder{Version: version, MaxSize: limit}).decodeAny(wire)
		if err != nil || size != fullSize || !reflect.DeepEqual(short, full) {
			t.Fatalf("% X under %v is %v of %d bytes, and in full %v of %d, %v", wire, version, short, size, full, fullSize, err)
		}
	}
	if taken < 10_000 {
		t.Errorf("the short cut took only %d packets", taken)
	}
}

func TestARunAgreesWithTheFullDecoder(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(3, 4))
	taken := 0
	for range 20_000 {
		version := []Version{V311, V5}[random.IntN(2)]
		var wire []byte
		for range 5 {
			m := Message{Topic: []byte("a/b")[:random.IntN(4)], Payload: bytes.Repeat([]byte{'p'}, random.IntN(200)), Retain: random.IntN(9) == 0}
			start := len(wire)
			wire = m.AppendPublish(wire, 0, false, version)
			if random.IntN(5) == 0 {
				wire[start+random.IntN(min(len(wire)-start, 10))] ^= 1 << random.IntN(8)
			}
		}
		wire = wire[:len(wire)-random.IntN(3)]
		reader := &Reader{Decoder: Decoder{Version: version, MaxSize: random.IntN(2) * 150}, buf: wire, end: len(wire)}
		full := reader.Decoder

		run, count := reader.NextRun(), 0
		for payload := range run.Payloads() {
			p, size, err := full.decodeAny(wire)
			publish, _ := p.(*Publish)
			if err != nil || publish == nil || publish.QoS > 0 || publish.Retain || len(publish.Props) > 0 || !bytes.Equal(publish.Payload, payload) {
				t.Fatalf("% X has the payload %q, and in full is %v, %v", wire, payload, p, err)
			}
			wire = wire[size:]
			count++
		}
		if count != run.Len || !bytes.Equal(reader.Pending(), wire) {
			t.Fatalf("a run of %d gave %d payloads, and left % X for % X", run.Len, count, reader.Pending(), wire)
		}
		taken += count
	}
	if taken < 10_000 {
		t.Errorf("the runs had only %d packets", taken)
	}
}

func TestAppendPublishesAgreesWithAppendPublish(t *testing.T) {
	t.Parallel()
	for _, version := range []Version{V311, V5} {
		for _, topic := range []string{"a", strings.Repeat("t", 200)} {
			head := Message{Topic: []byte(topic), Retain: true}
			var payloads [][]byte
			var want []byte
			for size := range 300 {
				m := head
				m.Payload = bytes.Repeat([]byte{'p'}, size)
				payloads = append(payloads, m.Payload)
				want = m.AppendPublish(want, 0, false, version)
			}
			if got := head.AppendPublishes(nil, payloads, version); !bytes.Equal(got, want) {
				t.Errorf("under %v, the packets for a topic of %d bytes differ", version, len(topic))
			}
		}
	}
}
