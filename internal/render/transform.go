package render

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"time"

	"mqtk/internal/packet"
)

// Decoder appends a payload as JSON.
type Decoder func(dst, payload []byte) ([]byte, error)

// Decoding gives decoded the message with its payload decoded, or where that
// fails, gives fallback the message as it is. An empty payload, which clears a retained message, stays empty.
func Decoding(decode Decoder, decoded, fallback Format, warn func(topic string, err error)) Format {
	var changed packet.Publish
	var buf []byte
	return func(dst []byte, at time.Time, p *packet.Publish) []byte {
		if len(p.Payload) == 0 {
			return decoded(dst, at, p)
		}
		json, err := decode(buf[:0], p.Payload)
		if err != nil {
			warn(string(p.Topic), err)
			return fallback(dst, at, p)
		}
		changed, buf = *p, json
		changed.Payload = json
		return decoded(dst, at, &changed)
	}
}

// AsBase64 gives format the message with its payload encoded.
func AsBase64(format Format) Format {
	return func(dst []byte, at time.Time, p *packet.Publish) []byte {
		changed := *p
		changed.Payload = base64.StdEncoding.AppendEncode(nil, p.Payload)
		return format(dst, at, &changed)
	}
}

// WithoutNewline is -N. As with mosquitto_sub, an empty message then gives nothing, unless keepEmpty.
func WithoutNewline(format Format, keepEmpty bool) Format {
	return func(dst []byte, at time.Time, p *packet.Publish) []byte {
		if len(p.Payload) == 0 && !keepEmpty {
			return dst
		}
		start := len(dst)
		dst = format(dst, at, p)
		return dst[:start+len(bytes.TrimSuffix(dst[start:], []byte{'\n'}))]
	}
}

// Rows clears the screen, and keeps one line of it for each topic.
type Rows map[string]int

// Cursor returns the codes that go before a message.
func (r Rows) Cursor(topic []byte) (codes []byte) {
	const mostRows = 1000 // the topics beyond share the last
	if len(r) == 0 {
		codes = append(codes, "\x1b[2J"...)
	}
	row, known := r[string(topic)]
	if !known {
		if row = len(r) + 1; row < mostRows {
			r[string(topic)] = row
		}
	}
	return fmt.Appendf(codes, "\x1b[%d;1H\x1b[K", row)
}
