// Package codec is --decode: it turns binary payloads into JSON.
package codec

import "mqtk/internal/packet"

// Decoder turns payloads into compact JSON that jq can read.
//
// A decoder serves one goroutine for a whole run. It is given every message that
// has a payload, once and in order. So it may go by the topic or the properties,
// and may keep what earlier messages have told it.
type Decoder interface {
	// Decode appends the payload of m as JSON. With an error, it returns dst as it was.
	// The bytes of m are valid only during the call, and must not be changed.
	Decode(dst []byte, m *packet.Message) ([]byte, error)
}

// Codec is a payload format.
type Codec struct {
	Name string         // the word for --decode
	New  func() Decoder // returns a decoder that has seen no message yet
}

// All returns the payload formats, in the order in which the help lists them.
func All() []Codec {
	return []Codec{
		{Name: "cbor", New: func() Decoder { return CBOR{} }},
		{Name: "msgpack", New: func() Decoder { return MessagePack{} }},
	}
}
