package template

import (
	"errors"
	"fmt"
	"strconv"
	"time"
	"unicode/utf8"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

// json appends %j, or %J if the payload is to be embedded.
func (w *writer) json(dst []byte, at time.Time, m *packet.Publish, embed bool) []byte {
	start := len(dst)
	dst = appendOpening(dst, at, m)
	switch {
	case len(m.Payload) == 0:
		dst = append(dst, "null"...)
	case embed:
		var err error
		dst, err = jsonl.AppendCompact(dst, m.Payload)
		if err != nil {
			w.warn(m, fmt.Errorf("%%J prints nothing, as the payload is not JSON: %w", err))
			return dst[:start]
		}
	default:
		dst = jsonl.AppendString(dst, m.Payload)
		if !utf8.Valid(m.Payload) {
			w.warn(m, errors.New("%j prints U+FFFD for the bytes of the payload that are not UTF-8"))
		}
	}
	dst = append(dst, '}')

	if w.Out.Terminal {
		w.scratch = append(w.scratch[:0], dst[start:]...)
		dst = output.AppendEscapedJSON(dst[:start], w.scratch)
	}
	if w.Pretty {
		w.scratch = append(w.scratch[:0], dst[start:]...)
		dst = appendIndented(dst[:start], w.scratch)
	}
	return dst
}

// appendOpening appends the object up to the payload's value.
func appendOpening(dst []byte, at time.Time, m *packet.Publish) []byte {
	dst = at.AppendFormat(append(dst, `{"tst":"`...), "2006-01-02T15:04:05.000000-0700")
	dst = jsonl.AppendString(append(dst, `","topic":`...), m.Topic)
	dst = append(append(dst, `,"qos":`...), '0'+m.QoS)
	dst = strconv.AppendBool(append(dst, `,"retain":`...), m.Retain)
	dst = strconv.AppendInt(append(dst, `,"payloadlen":`...), int64(len(m.Payload)), 10)
	if m.QoS > 0 {
		dst = strconv.AppendInt(append(dst, `,"mid":`...), int64(m.ID), 10)
	}
	if len(m.Props) > 0 {
		dst = appendProperties(append(dst, `,"properties":`...), m.Props)
	}
	return append(dst, `,"payload":`...)
}

// appendProperties writes no key twice: the user properties are one list, and
// of several subscription identifiers the first stands, as in %S.
func appendProperties(dst []byte, ps packet.Properties) []byte {
	var written uint64 // a bit for each property id
	dst = append(dst, '{')
	for p := range ps.All() {
		if written&(1<<p.ID) != 0 {
			continue
		}
		if written != 0 {
			dst = append(dst, ',')
		}
		written |= 1 << p.ID
		switch p.ID.Kind() {
		case packet.KindPair:
			dst = appendUserProperties(append(dst, `"user-properties":`...), ps)
		case packet.KindString, packet.KindBinary:
			dst = jsonl.AppendString(appendKey(dst, p.ID), p.Value)
		default:
			dst = strconv.AppendUint(appendKey(dst, p.ID), uint64(p.Number), 10)
		}
	}
	return append(dst, '}')
}

func appendKey(dst []byte, id packet.PropertyID) []byte {
	dst = append(dst, '"')
	for _, c := range []byte(id.String()) {
		if c == '_' {
			c = '-'
		}
		dst = append(dst, c)
	}
	return append(dst, '"', ':')
}

func appendUserProperties(dst []byte, ps packet.Properties) []byte {
	separator := byte('[')
	for p := range ps.All() {
		if p.ID == packet.UserProperty {
			dst = jsonl.AppendString(append(dst, separator, '{'), p.Key)
			dst = jsonl.AppendString(append(dst, ':'), p.Value)
			dst = append(dst, '}')
			separator = ','
		}
	}
	return append(dst, ']')
}

// appendIndented lays out valid JSON that has no white space, as mosquitto_sub
// does: a line for each member, tabs, and arrays that run on.
func appendIndented(dst, json []byte) []byte {
	quoted := false
	open := make([]byte, 0, 32) // the brackets around this place
	for i := 0; i < len(json); i++ {
		c := json[i]
		switch {
		case c == '\\':
			i++
			dst = append(dst, c, json[i])
		case c == '"':
			dst = append(dst, c)
			quoted = !quoted
		case quoted:
			dst = append(dst, c)
		case c == ':':
			dst = append(dst, c, '\t')
		case c == '[':
			dst = append(dst, c)
			open = append(open, c)
		case c == '{':
			dst = append(dst, c)
			open = append(open, c)
			if json[i+1] != '}' {
				dst = appendBreak(dst, len(open))
			}
		case c == ']', c == '}':
			open = open[:len(open)-1]
			if c == '}' {
				dst = appendBreak(dst, len(open))
			}
			dst = append(dst, c)
		case c == ',' && open[len(open)-1] == '[':
			dst = append(dst, c, ' ')
		case c == ',':
			dst = appendBreak(append(dst, c), len(open))
		default:
			dst = append(dst, c)
		}
	}
	return dst
}

func appendBreak(dst []byte, depth int) []byte {
	dst = append(dst, '\n')
	for range depth {
		dst = append(dst, '\t')
	}
	return dst
}
