package template

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// Options says where and how a template is printed.
type Options struct {
	Out       output.Stream
	Pretty    bool // indent %j and %J
	NoNewline bool
	// Warn hears of a payload that a field cannot show as it is. It may be nil.
	Warn func(topic string, err error)
}

// Format returns the template as a function, for one goroutine. It prints a time in the zone that the time has.
func (t *Template) Format(o Options) func(dst []byte, at time.Time, p *packet.Publish) []byte {
	w := &writer{Options: o}
	return func(dst []byte, at time.Time, m *packet.Publish) []byte {
		for i := range t.parts {
			p := &t.parts[i]
			switch p.sigil {
			case '%':
				dst = w.field(dst, p, at, m)
			case '@':
				dst = appendClock(dst, p.letter, at)
			default:
				dst = append(dst, p.text...)
			}
		}
		if w.NoNewline {
			return dst
		}
		return append(dst, '\n')
	}
}

type writer struct {
	Options
	scratch []byte
}

func (w *writer) warn(m *packet.Publish, err error) {
	if w.Warn != nil {
		w.Warn(string(m.Topic), err)
	}
}

func (w *writer) field(dst []byte, p *part, at time.Time, m *packet.Publish) []byte {
	start := len(dst)
	switch p.letter {
	case 't':
		return w.text(dst, p, m.Topic)
	case 'C':
		contentType, _ := m.Props.Find(packet.ContentType)
		return w.text(dst, p, contentType.Value)
	case 'R':
		if topic, ok := m.Props.Find(packet.ResponseTopic); ok {
			return w.text(dst, p, topic.Value)
		}
	case 'I':
		w.scratch = at.AppendFormat(w.scratch[:0], "2006-01-02T15:04:05-0700")
		return w.text(dst, p, w.scratch)
	case 'p':
		return p.pad(w.untrusted(dst, p.cutToWidth(m.Payload)), start)
	case 'x':
		return p.hex(dst, m.Payload, "0123456789abcdef")
	case 'X':
		return p.hex(dst, m.Payload, "0123456789ABCDEF")
	case 'f', 'd':
		return w.float(dst, p, m)
	case 'l':
		return p.pad(strconv.AppendInt(dst, int64(len(m.Payload)), 10), start)
	case 'm':
		return p.pad(strconv.AppendInt(dst, int64(m.ID), 10), start)
	case 'A':
		return p.property(dst, m.Props, packet.TopicAlias)
	case 'E':
		return p.property(dst, m.Props, packet.MessageExpiry)
	case 'F':
		return p.property(dst, m.Props, packet.PayloadFormat)
	case 'S':
		return p.property(dst, m.Props, packet.SubscriptionID)
	case 'q':
		return append(dst, '0'+m.QoS)
	case 'r':
		if m.Retain {
			return append(dst, '1')
		}
		return append(dst, '0')
	case 'D':
		data, _ := m.Props.Find(packet.CorrelationData)
		return w.untrusted(dst, data.Value)
	case 'P':
		return w.userProperties(dst, m.Props)
	case 'U':
		dst = appendClock(dst, 's', at)
		dst = append(dst, '.')
		return appendClock(dst, 'N', at)
	case 'j', 'J':
		return w.json(dst, at, m, p.letter == 'J')
	}
	return dst
}

// untrusted appends bytes that a publisher chose, escaped on a terminal.
func (w *writer) untrusted(dst, text []byte) []byte {
	if w.Out.Terminal {
		return append(dst, output.Escape(string(text))...)
	}
	return append(dst, text...)
}

// text is cut by the precision, and padded with spaces only.
func (w *writer) text(dst []byte, p *part, text []byte) []byte {
	if p.precision >= 0 {
		text = text[:min(len(text), p.precision)]
	}
	return widen(w.untrusted(dst, text), len(dst), p.width, ' ', p.left)
}

func (w *writer) userProperties(dst []byte, ps packet.Properties) []byte {
	start := len(dst)
	for p := range ps.All() {
		if p.ID != packet.UserProperty {
			continue
		}
		if len(dst) > start {
			dst = append(dst, ' ')
		}
		dst = w.untrusted(dst, p.Key)
		dst = append(dst, ':')
		dst = w.untrusted(dst, p.Value)
	}
	return dst
}

// float prints a binary payload as C's printf does.
func (w *writer) float(dst []byte, p *part, m *packet.Publish) []byte {
	size := 8
	if p.letter == 'f' {
		size = 4
	}
	if len(m.Payload) != size {
		w.warn(m, fmt.Errorf("%%%c needs a payload of %d bytes, not %d", p.letter, size, len(m.Payload)))
		return dst
	}

	var value float64
	if size == 4 {
		value = float64(math.Float32frombits(binary.NativeEndian.Uint32(m.Payload)))
	} else {
		value = math.Float64frombits(binary.NativeEndian.Uint64(m.Payload))
	}

	precision := p.precision
	if precision < 0 {
		precision = 6
	}

	start := len(dst)
	if math.Signbit(value) {
		dst = append(dst, '-')
	}
	digits := len(dst)
	switch {
	case math.IsNaN(value):
		return widen(append(dst, "nan"...), start, p.width, ' ', p.left)
	case math.IsInf(value, 0):
		return widen(append(dst, "inf"...), start, p.width, ' ', p.left)
	}
	dst = strconv.AppendFloat(dst, math.Abs(value), 'f', precision, 64)
	if p.zeros {
		return widen(dst, digits, p.width-(digits-start), '0', false)
	}
	return p.pad(dst, start)
}

func (p *part) property(dst []byte, ps packet.Properties, id packet.PropertyID) []byte {
	start := len(dst)
	if found, ok := ps.Find(id); ok {
		dst = strconv.AppendUint(dst, uint64(found.Number), 10)
	}
	return p.pad(dst, start)
}

// hex pads to a number of digits: the separators do not count.
func (p *part) hex(dst, payload []byte, digits string) []byte {
	payload = p.cutToWidth(payload)
	start := len(dst)
	count := 2 * len(payload)
	for i := range count {
		if p.precision > 0 && i > 0 && i%p.precision == 0 {
			dst = append(dst, p.separator)
		}
		nibble := payload[i/2] & 15
		if i%2 == 0 {
			nibble = payload[i/2] >> 4
		}
		dst = append(dst, digits[nibble])
	}
	separators := len(dst) - start - count
	return widen(dst, start, p.width+separators, p.filler(), p.left)
}

func (p *part) cutToWidth(payload []byte) []byte {
	if p.width == 0 {
		return payload
	}
	return payload[:min(len(payload), p.width)]
}

func (p *part) filler() byte {
	if p.zeros {
		return '0'
	}
	return ' '
}

func (p *part) pad(dst []byte, start int) []byte {
	return widen(dst, start, p.width, p.filler(), p.left)
}

// widen fills dst[start:] out to width bytes: behind the text if it is aligned left, else in front.
// It counts bytes and not columns, as the printf of mosquitto_sub does.
func widen(dst []byte, start, width int, filler byte, left bool) []byte {
	end := len(dst)
	missing := width - (end - start)
	for range missing {
		dst = append(dst, filler)
	}
	if missing > 0 && !left {
		copy(dst[start+missing:], dst[start:end])
		for i := range missing {
			dst[start+i] = filler
		}
	}
	return dst
}
