package dissect

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestSplitterFindsPacketsAndHoldsLittle(t *testing.T) {
	t.Parallel()
	publish := func(topic string, size int) *packet.Publish {
		return &packet.Publish{Message: packet.Message{Topic: []byte(topic), Payload: bytes.Repeat([]byte("x"), size)}}
	}
	connect := &packet.Connect{Version: packet.V5, ClientID: strings.Repeat("a", 200)}
	data := mqtttest.Encode(packet.V5, connect, publish("small", 1), publish("above", 200), publish("large", 3*headSize), &packet.Pingreq{})
	want := []string{"CONNECT", "PUBLISH", "PUBLISH without 200 bytes", "PUBLISH without 12288 bytes", "PINGREQ"}

	for _, size := range []int{1, 2, 3, 100, headSize, len(data)} {
		var got []string
		report := func(f Frame) {
			if f.Oversized {
				got = append(got, fmt.Sprintf("%v without %d bytes", f.Type, f.PayloadSize))
			} else {
				got = append(got, f.Type.String())
			}
		}

		s := splitter{from: Client, maxPublish: 100}
		for piece := range slices.Chunk(data, size) {
			if err := s.feed(piece, report); err != nil {
				t.Fatal(err)
			}
			if held := len(s.pending); held > headSize+5 {
				t.Fatalf("it holds %d bytes", held)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("in pieces of %d: got %q, want %q", size, got, want)
		}
	}
}

// FuzzPickingUp gives a splitter a stream whose start is missing, as a capture may have it.
func FuzzPickingUp(f *testing.F) {
	publish := &packet.Publish{Message: packet.Message{Topic: []byte("plant/oven"), Payload: []byte("21.5")}}
	f.Add(mqtttest.Encode(packet.V5, publish, publish, &packet.Pingreq{}, publish)[3:], uint8(20))
	f.Fuzz(func(t *testing.T, data []byte, pieceSize uint8) {
		if at := FindPacket(data, 0); at >= len(data) || at > 0 && FindPacket(data[at:], 0) != 0 {
			t.Errorf("no packet begins at %d of % X", at, data)
		}

		s := splitter{from: Client, maxPublish: 100}
		s.loseTrack()
		frames := 0
		for piece := range slices.Chunk(data, 1+int(pieceSize)) {
			if s.feed(piece, func(Frame) { frames++ }) != nil {
				break
			}
		}
		if 2*frames > len(data) {
			t.Errorf("%d packets in %d bytes", frames, len(data))
		}
	})
}
