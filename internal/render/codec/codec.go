// Package codec is --decode and --encode: it turns payloads into JSON, and back.
package codec

import (
	"cmp"
	"errors"
	"fmt"

	"mqtk/internal/packet"
	"mqtk/internal/render/codec/avro"
	"mqtk/internal/render/codec/protobuf"
	"mqtk/internal/render/codec/sparkplug"
)

// Decoder is one step from a payload towards compact JSON that jq can read.
//
// A decoder serves one goroutine for a whole run. It is given its messages
// once and in order. So it may go by the topic or the properties, and may
// keep what earlier messages have told it.
type Decoder interface {
	// Decode appends what the payload of m becomes. With an error, what it returns is not used.
	// The bytes of m are valid only during the call, and must not be changed.
	Decode(dst []byte, m *packet.Message) ([]byte, error)
}

// Encoder undoes what a [Decoder] does, under the same rules.
type Encoder interface {
	Encode(dst []byte, m *packet.Message) ([]byte, error)
}

// Codec is a payload format.
type Codec interface {
	Decoder
	Encoder
}

// Warn takes a warning. Those of one kind are counted, and not repeated.
type Warn = func(kind, text, hint string)

// Setup is what steps need beside the payload.
type Setup struct {
	Proto     *protobuf.Schema // may be nil
	ProtoType string
	Avro      *avro.Schema // may be nil
	// MaxSize is the most that a payload may unpack to.
	MaxSize int
	Warn    Warn
}

// step is a word of --decode or --encode.
type step struct {
	name string
	// givesJSON means that nothing can follow it.
	givesJSON bool
	// textOnly is for --encode alone. It says how the input is written.
	textOnly bool
	// make returns a codec that has seen no message yet. argument is what follows a colon.
	make func(s *Setup, argument string) (Codec, error)
}

func stateless(c Codec) func(*Setup, string) (Codec, error) {
	return func(*Setup, string) (Codec, error) { return c, nil }
}

// steps returns all of them, in the order in which the help lists them.
func steps() []step {
	return []step{
		{name: "json", givesJSON: true, make: stateless(nearlyJSON{})},
		{name: "cbor", givesJSON: true, make: stateless(CBOR{})},
		{name: "msgpack", givesJSON: true, make: stateless(MessagePack{})},
		{name: "gzip", make: func(s *Setup, _ string) (Codec, error) { return newGzip(s.MaxSize), nil }},
		{name: "zlib", make: func(s *Setup, _ string) (Codec, error) { return newZlib(s.MaxSize), nil }},
		{name: "protobuf", givesJSON: true, make: newProtobuf},
		{name: "sparkplug", givesJSON: true, make: newSparkplug},
		{name: "avro", givesJSON: true, make: newAvro},
		{name: "auto", make: newAuto},
		{name: "hex", textOnly: true, make: stateless(hexText{})},
		{name: "base64", textOnly: true, make: stateless(base64Text{})},
	}
}

func newProtobuf(s *Setup, typeName string) (Codec, error) {
	typeName = cmp.Or(typeName, s.ProtoType)
	switch {
	case s.Proto != nil:
		return s.Proto.Codec(typeName, s.Warn)
	case typeName != "":
		return nil, fmt.Errorf("the type %s needs its schema, given with --proto", typeName)
	}
	return protobuf.Raw{}, nil
}

func newSparkplug(s *Setup, _ string) (Codec, error) {
	return sparkplug.New(newGzip(s.MaxSize).unpack, newZlib(s.MaxSize).unpack, s.Warn), nil
}

func newAvro(s *Setup, _ string) (Codec, error) {
	if s.Avro == nil {
		return nil, errors.New("avro needs the writer's schema, given with --avro-schema")
	}
	return s.Avro.Codec(s.Warn), nil
}
