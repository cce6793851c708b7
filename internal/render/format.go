package render

import (
	"encoding/base64"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

// Format appends a message that arrived at the given time, with its newline.
type Format func(dst []byte, at time.Time, p *packet.Publish) []byte

// Lines is the format of mosquitto_sub: the payload, after the topic if
// verbose. As there, an empty payload is no line at all, or "(null)" if verbose.
func Lines(verbose bool, payload jsonl.Encoding) Format {
	return func(dst []byte, _ time.Time, p *packet.Publish) []byte {
		if verbose {
			dst = append(append(dst, p.Topic...), ' ')
		}
		switch {
		case len(p.Payload) > 0:
			return append(appendPayload(dst, p.Payload, payload), '\n')
		case verbose:
			return append(dst, "(null)\n"...)
		}
		return dst
	}
}

func appendPayload(dst, payload []byte, as jsonl.Encoding) []byte {
	if as == jsonl.Base64 {
		return base64.StdEncoding.AppendEncode(dst, payload)
	}
	return append(dst, payload...)
}

// ForPeople is the format of a terminal: time if asked, topic and payload, in
// colour, with control characters escaped.
func ForPeople(s output.Stream, withTime bool, payload jsonl.Encoding) Format {
	var scratch []byte
	return func(dst []byte, at time.Time, p *packet.Publish) []byte {
		if withTime {
			dst = append(append(dst, s.Paint(output.Faint, at.Format("15:04:05.000"))...), ' ')
		}
		dst = append(append(dst, s.Paint(output.Cyan, output.Escape(string(p.Topic)))...), ' ')
		if p.Retain && withTime {
			dst = append(append(dst, s.Paint(output.Yellow, "(retained)")...), ' ')
		}
		if len(p.Payload) == 0 {
			dst = append(dst, s.Paint(output.Faint, "(null)")...)
		}
		scratch = appendPayload(scratch[:0], p.Payload, payload)
		return append(output.AppendEscaped(dst, scratch), '\n')
	}
}

// JSONLines is one JSON object a line.
func JSONLines(s output.Stream, payload jsonl.Encoding) Format {
	encoder := jsonl.Encoder{Payload: payload}
	var scratch []byte
	return func(dst []byte, at time.Time, p *packet.Publish) []byte {
		if !s.Terminal {
			return append(encoder.Append(dst, at, &p.Message), '\n')
		}
		scratch = encoder.Append(scratch[:0], at, &p.Message)
		return append(output.AppendEscapedJSON(dst, scratch), '\n')
	}
}
