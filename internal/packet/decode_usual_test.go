package packet

import (
	"math/rand/v2"
	"reflect"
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
