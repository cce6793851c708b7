package packet_test

import (
	"fmt"
	"testing"

	"mqtk/internal/packet"
)

// lapses has 0 for a breach that is never passed over.
var lapses = map[string]packet.Lapse{
	"\x42\x02\x00\x01":                      packet.ReservedFlags,
	"\x60\x02\x00\x01":                      packet.ReservedFlags,
	"\x38\x05\x00\x01t\x00x":                packet.DupAtQoS0,
	"\x30\x05\x00\x01#\x00x":                packet.OddTopic,
	"\x30\x05\x00\x01\xff\x00x":             packet.OddTopic,
	"\x30\x08\x00\x01t\x04\x08\x00\x01#":    packet.OddResponseTopic,
	"\x30\x08\x00\x01t\x04\x08\x00\x01\xff": packet.OddResponseTopic,
	"\x30\x05\x00\x01#\x09x":                0, // its length is wrong too
	"\x42\x02\x00\x00":                      0,
	"\x36\x05\x00\x01t\x00x":                0,
	"\xE2\x00":                              0,
	"\x42\xff\xff\xff\xff":                  0,
}

func TestLapses(t *testing.T) {
	for wire, want := range lapses {
		strict := packet.Decoder{Version: packet.V5}
		if _, _, err := strict.Decode([]byte(wire)); err == nil || packet.IsLapse(err) != (want != 0) {
			t.Errorf("%q: a strict decoder says %v", wire, err)
		}

		var passed packet.Lapse
		lenient := packet.Decoder{Version: packet.V5, Tolerate: func(e *packet.Error) { passed = e.Lapse }}
		p, size, err := lenient.Decode([]byte(wire))
		if want == 0 && err == nil || want != 0 && (passed != want || size != len(wire) || packet.Clone(p, packet.V5) == nil) {
			t.Errorf("%q: a lenient decoder passes %d, and says %v", wire, passed, err)
		}
	}
}

// FuzzLenient wants a lenient decoder to differ from a strict one only where it reports a lapse.
func FuzzLenient(f *testing.F) {
	for wire := range lapses {
		f.Add([]byte(wire), true)
	}
	f.Fuzz(func(t *testing.T, wire []byte, isV5 bool) {
		strict := packet.Decoder{Version: packet.V311}
		if isV5 {
			strict.Version = packet.V5
		}
		lapsed := false
		lenient := packet.Decoder{Version: strict.Version, Tolerate: func(*packet.Error) { lapsed = true }}

		want, _, strictErr := strict.Decode(wire)
		got, _, err := lenient.Decode(wire)
		if lapsed && strictErr == nil {
			t.Errorf("% X has a lapse that a strict decoder passes", wire)
		}
		if !lapsed && fmt.Sprint(got, err) != fmt.Sprint(want, strictErr) {
			t.Errorf("% X is %v, %v, and to a strict decoder %v, %v", wire, got, err, want, strictErr)
		}
	})
}
