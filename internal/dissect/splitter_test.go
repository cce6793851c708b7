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
