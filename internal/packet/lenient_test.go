package packet_test

import (
	"testing"

	"mqtk/internal/packet"
)

func TestLapses(t *testing.T) {
	for wire, want := range map[string]packet.Lapse{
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
	} {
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
