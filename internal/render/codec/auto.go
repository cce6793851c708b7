package codec

import (
	"slices"
	"strings"

	"mqtk/internal/packet"
	"mqtk/internal/render/codec/sparkplug"
	"mqtk/internal/render/jsonl"
)

// auto goes by what a message says of itself. It never guesses from the bytes, but for gzip's mark.
type auto struct {
	setup    *Setup
	gzip     *packed
	codecs   map[string]Codec
	unpacked packet.Message
}

func newAuto(s *Setup, _ string) (Codec, error) {
	return &auto{setup: s, gzip: newGzip(s.MaxSize), codecs: map[string]Codec{}}, nil
}

// declaredStep returns the step that a message's topic or content type names, or "".
func declaredStep(m *packet.Message) string {
	if sparkplug.IsTopic(m.Topic) {
		return "sparkplug"
	}
	mediaType, _, _ := strings.Cut(strings.ToLower(m.Props.Text(packet.ContentType)), ";")
	subtype := mediaType[strings.LastIndexAny(mediaType, "/+.")+1:]
	switch name := strings.TrimPrefix(strings.TrimSpace(subtype), "x-"); name {
	case "json", "cbor", "msgpack", "protobuf", "avro", "zlib":
		return name
	}
	if mediaType == "avro/binary" {
		return "avro"
	}
	return ""
}

// convert passes the payload on as it is unless the message declares a format.
func (a *auto) convert(dst []byte, m *packet.Message, with func(Codec, []byte, *packet.Message) ([]byte, error)) (_ []byte, err error) {
	name := declaredStep(m)
	if name == "" {
		return append(dst, m.Payload...), nil
	}
	if a.codecs[name] == nil {
		c, err := steps()[slices.Index(Names(Decoding), name)].make(a.setup, "")
		if err != nil {
			return nil, err
		}
		a.codecs[name] = c
	}
	return with(a.codecs[name], dst, m)
}

func (a *auto) Decode(dst []byte, m *packet.Message) ([]byte, error) {
	if isGzip(m.Payload) {
		payload, err := a.gzip.unpack(nil, m.Payload)
		if err != nil {
			return nil, err
		}
		a.unpacked = *m
		a.unpacked.Payload = payload
		m = &a.unpacked
	}
	return a.convert(dst, m, Codec.Decode)
}

func (a *auto) Encode(dst []byte, m *packet.Message) ([]byte, error) {
	return a.convert(dst, m, Codec.Encode)
}

// Suggest names the step that would turn a payload into JSON, or returns "" if none is plain to see or it is JSON already.
func Suggest(m *packet.Message) string {
	if _, err := jsonl.AppendCompact(nil, m.Payload); err == nil || len(m.Payload) == 0 {
		return ""
	}
	if isGzip(m.Payload) {
		return "gzip"
	}
	if _, err := (nearlyJSON{}).Decode(nil, m); err == nil {
		return "json"
	}
	if name := declaredStep(m); name != "json" {
		return name
	}
	return ""
}
