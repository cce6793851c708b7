package jsonl

import (
	"encoding/base64"
	"strconv"
	"time"
	"unicode/utf8"

	"mqtk/internal/packet"
)

// TimeLayout is the form of a line's time, which is in UTC.
const TimeLayout = "2006-01-02T15:04:05.000000Z"

// Encoder writes messages as lines that jq can read, whatever their payload.
// The zero value is ready for use.
type Encoder struct {
	// Payload is Auto, or Text or Base64 to force that encoding. A payload that
	// is not UTF-8 is written as Base64 in any case, so that nothing is lost.
	Payload Encoding

	at      time.Time
	opening []byte // the line up to the topic, for the time at
}

// Append adds the line for m, received at the given time, to dst. It leaves a
// zero time out, and adds no newline.
func (e *Encoder) Append(dst []byte, at time.Time, m *packet.Message) []byte {
	if e.opening == nil || !at.Equal(e.at) {
		e.setOpening(at)
	}
	dst = append(dst, e.opening...)
	dst = AppendMembers(dst, m)
	dst = e.AppendPayload(dst, m.Payload)
	return append(dst, '}')
}

func (e *Encoder) setOpening(at time.Time) {
	e.at = at
	e.opening = append(e.opening[:0], '{')
	if !at.IsZero() {
		e.opening = append(e.opening, `"time":"`...)
		e.opening = at.UTC().AppendFormat(e.opening, TimeLayout)
		e.opening = append(e.opening, `",`...)
	}
}

// AppendMembers adds the members of a line from "topic" to "properties".
func AppendMembers(dst []byte, m *packet.Message) []byte {
	dst = append(dst, `"topic":`...)
	dst = AppendString(dst, m.Topic)
	dst = append(dst, `,"qos":`...)
	dst = append(dst, '0'+m.QoS)
	if m.Retain {
		dst = append(dst, `,"retain":true`...)
	} else {
		dst = append(dst, `,"retain":false`...)
	}
	if len(m.Props) == 0 {
		return dst
	}

	withProperties := AppendProperties(append(dst, `,"properties":`...), m.Props)
	if withProperties[len(withProperties)-2] == '{' { // there was only a topic alias
		return dst
	}
	return withProperties
}

// AppendPayload adds the members "encoding" and "payload", after a comma.
func (e *Encoder) AppendPayload(dst, payload []byte) []byte {
	if e.Payload != Text && e.Payload != Base64 {
		s := scanner{src: payload, out: append(dst, `,"encoding":"json","payload":`...)}
		if s.document() && !s.upsetsJQ {
			return s.out
		}
		dst = s.out[:len(dst)]
	}
	if e.Payload != Base64 && utf8.Valid(payload) {
		return AppendString(append(dst, `,"encoding":"text","payload":`...), payload)
	}
	return AppendBase64(append(dst, `,"encoding":"base64","payload":`...), payload)
}

// AppendBase64 adds bytes as a string of base64.
func AppendBase64(dst, data []byte) []byte {
	dst = append(dst, '"')
	dst = base64.StdEncoding.AppendEncode(dst, data)
	return append(dst, '"')
}

// AppendProperties adds a JSON object, in the order of the wire. A list stands where its first entry does.
func AppendProperties(dst []byte, ps packet.Properties) []byte {
	var written uint64 // a bit for each property id
	dst = append(dst, '{')
	for p := range ps.All() {
		// An alias means something only on the connection that it came over.
		if p.ID == packet.TopicAlias || written&(1<<p.ID) != 0 {
			continue
		}
		if written != 0 {
			dst = append(dst, ',')
		}
		written |= 1 << p.ID
		switch p.ID {
		case packet.UserProperty:
			dst = appendList(appendKey(dst, userProperties), ps, p.ID)
		case packet.SubscriptionID:
			dst = appendList(appendKey(dst, subscriptionIDs), ps, p.ID)
		default:
			dst = appendPropertyValue(appendKey(dst, p.ID.String()), p)
		}
	}
	return append(dst, '}')
}

func appendKey(dst []byte, name string) []byte {
	dst = append(dst, '"')
	dst = append(dst, name...)
	return append(dst, '"', ':')
}

func appendList(dst []byte, ps packet.Properties, id packet.PropertyID) []byte {
	separator := byte('[')
	for p := range ps.All() {
		if p.ID == id {
			dst = appendPropertyValue(append(dst, separator), p)
			separator = ','
		}
	}
	return append(dst, ']')
}

func appendPropertyValue(dst []byte, p packet.Property) []byte {
	switch p.ID.Kind() {
	case packet.KindString:
		return AppendString(dst, p.Value)
	case packet.KindBinary:
		return AppendBase64(dst, p.Value)
	case packet.KindPair:
		dst = AppendString(append(dst, '['), p.Key)
		dst = AppendString(append(dst, ','), p.Value)
		return append(dst, ']')
	}
	return strconv.AppendUint(dst, uint64(p.Number), 10)
}
