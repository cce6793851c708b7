package jsonl

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"mqtk/internal/packet"
	"mqtk/internal/topic"
)

const (
	// keptBuffer is the most that a Decoder holds on to after a long line.
	keptBuffer = 1 << 20
	// keptKeys is how many unknown keys it remembers.
	keptKeys = 256
	// shownKey is how much of a key an error quotes.
	shownKey = 40
)

// Decoder reads the lines that [Encoder] writes, and shorter ones that people
// write: only "payload" is required. The zero value is ready for use.
//
// Without "encoding", a string payload is text, null is empty, and any other
// value is its compact JSON.
type Decoder struct {
	// Defaults gives the Topic, QoS and Retain of lines that lack them.
	Defaults packet.Message
	// Unknown is called for each unknown top-level key of each line. The key
	// may hold control characters.
	Unknown func(key string)

	line     Line
	buf      []byte // holds the keys and values of the current line
	props    packet.Properties
	payload  []byte // as JSON, because "encoding" may come after it
	encoding Encoding
	seen     fieldSet

	lines       uint64
	unknownKeys map[string]*unknownKey
}

// unknownKey lets a key that every line has be reported without an allocation.
type unknownKey struct {
	name     string
	lastLine uint64
}

// fieldSet has a bit for each key of an object that has been read.
type fieldSet uint64

var errRepeated = errors.New("it is given twice")

func (s *fieldSet) has(field byte) bool { return *s&(1<<field) != 0 }

func (s *fieldSet) add(field byte) error {
	if s.has(field) {
		return errRepeated
	}
	*s |= 1 << field
	return nil
}

// Decode reads one line. The result is valid until the next call, and does not
// point into line. An error names the field or the column at fault.
func (d *Decoder) Decode(line []byte) (*Line, error) {
	d.reset()
	if err := d.members(line, d.field); err != nil {
		return nil, err
	}

	if d.payload == nil {
		return nil, errors.New("payload is missing")
	}
	if len(d.line.Topic) == 0 && !d.seen.has(fieldTopic) {
		return nil, errors.New("topic is missing")
	}

	err := topic.CheckName(d.line.Topic)
	if err != nil {
		return nil, fmt.Errorf("bad topic: %w", err)
	}
	d.line.Payload, err = d.decodePayload()
	if err != nil {
		return nil, fmt.Errorf("bad payload: %w", err)
	}
	return &d.line, nil
}

func (d *Decoder) reset() {
	if cap(d.buf) > keptBuffer {
		d.buf, d.props = nil, nil
	}
	if len(d.unknownKeys) > keptKeys {
		d.unknownKeys = nil
	}

	d.line = Line{Message: packet.Message{Topic: d.Defaults.Topic, QoS: d.Defaults.QoS, Retain: d.Defaults.Retain}}
	d.buf = d.buf[:0]
	d.props = d.props[:0]
	d.payload = nil
	d.encoding = Auto
	d.seen = 0
	d.lines++
}

// take copies the value at i to d.buf without white space, where it may be overwritten.
func (d *Decoder) take(s *scanner, i int) (value []byte, next int) {
	s.out = d.buf
	next = s.compact(i)
	value = slices.Clip(s.out[len(d.buf):])
	d.buf = s.out
	return value, next
}

// members visits each key and compact value of the object that src must consist of.
func (d *Decoder) members(src []byte, visit func(key, value []byte) error) error {
	s := scanner{src: src}
	i := s.skipSpace(0)
	if s.at(i) != '{' {
		return errors.New("expected a JSON object")
	}

	i = s.skipSpace(i + 1)
	for more := s.at(i) != '}'; more; {
		var key, value []byte
		key, value, i = d.member(&s, i)
		if i == failed {
			return s.err()
		}
		key, err := unquote(key)
		if err != nil {
			return fmt.Errorf("bad key: %w", err)
		}
		if err := visit(key, value); err != nil {
			return err
		}

		more = s.at(i) == ','
		if more {
			i = s.skipSpace(i + 1)
		}
	}

	if !s.finish(i + 1) {
		return s.err()
	}
	return nil
}

// member reads a key and its value, and stops at the comma or brace after them.
func (d *Decoder) member(s *scanner, i int) (key, value []byte, next int) {
	if s.at(i) != '"' {
		return nil, nil, s.fail(i, wantKey)
	}
	key, i = d.take(s, i)
	if i == failed {
		return nil, nil, failed
	}

	i = s.skipSpace(i)
	if s.at(i) != ':' {
		return nil, nil, s.fail(i, wantColon)
	}

	value, i = d.take(s, s.skipSpace(i+1))
	if i == failed {
		return nil, nil, failed
	}

	i = s.skipSpace(i)
	if s.at(i) != ',' && s.at(i) != '}' {
		return nil, nil, s.fail(i, wantMoreMembers)
	}
	return key, value, i
}

const (
	fieldTime byte = iota
	fieldTopic
	fieldQoS
	fieldRetain
	fieldProperties
	fieldEncoding
	fieldPayload
)

func (d *Decoder) field(key, value []byte) error {
	var field byte
	var err error
	switch string(key) {
	case "time":
		field = fieldTime
		err = d.setTime(value)
	case "topic":
		field = fieldTopic
		d.line.Topic, err = unquote(value)
	case "qos":
		field = fieldQoS
		err = d.setQoS(value)
	case "retain":
		field = fieldRetain
		err = d.setRetain(value)
	case "properties":
		field = fieldProperties
		err = d.setProperties(value)
	case "encoding":
		field = fieldEncoding
		err = d.setEncoding(value)
	case "payload":
		field = fieldPayload
		d.payload = value
	default:
		return d.ignore(key)
	}

	if err == nil {
		err = d.seen.add(field)
	}
	if err != nil {
		return fmt.Errorf("bad %s: %w", key, err)
	}
	return nil
}

func (d *Decoder) ignore(key []byte) error {
	known := d.unknownKeys[string(key)]
	if known == nil {
		if d.unknownKeys == nil {
			d.unknownKeys = map[string]*unknownKey{}
		}
		known = &unknownKey{name: string(key)}
		d.unknownKeys[known.name] = known
	}
	if known.lastLine == d.lines {
		return fmt.Errorf("bad key %s: %w", quoteKey(key), errRepeated)
	}
	known.lastLine = d.lines

	fromMosquitto := known.name == "tst" || known.name == "payloadlen" || known.name == "mid"
	if d.Unknown != nil && !fromMosquitto {
		d.Unknown(known.name)
	}
	return nil
}

func quoteKey(key []byte) string {
	if len(key) > shownKey {
		return strconv.Quote(string(key[:shownKey])) + "..."
	}
	return strconv.Quote(string(key))
}

func (d *Decoder) setTime(value []byte) error {
	if text, err := unquote(value); err != nil || d.line.Time.UnmarshalText(WithT(text)) != nil {
		return errors.New(`it must be like "2026-03-01T09:30:00Z"`)
	}
	return nil
}

// WithT puts RFC 3339's T between a date and a time that have a space there.
func WithT(timestamp []byte) []byte {
	const afterDate = len("2006-01-02")
	if len(timestamp) > afterDate && timestamp[afterDate] == ' ' {
		timestamp[afterDate] = 'T'
	}
	return timestamp
}

// Encoding is what the last line named as the encoding of its payload, or [Auto].
func (d *Decoder) Encoding() Encoding { return d.encoding }

func (d *Decoder) setQoS(value []byte) error {
	if len(value) > 1 { // as spreadsheets and typed languages write it
		value = bytes.Trim(value, `"`)
		if whole, fraction, _ := bytes.Cut(value, []byte(".")); len(bytes.Trim(fraction, "0")) == 0 {
			value = whole
		}
	}
	if len(value) != 1 || value[0] < '0' || value[0] > '2' {
		return errors.New("it must be 0, 1 or 2")
	}
	d.line.QoS = value[0] - '0'
	return nil
}

func (d *Decoder) setRetain(value []byte) error {
	switch string(value) {
	case "true", "1":
		d.line.Retain = true
	case "false", "0":
		d.line.Retain = false
	default:
		return errors.New("it must be true or false")
	}
	return nil
}

func (d *Decoder) setEncoding(value []byte) error {
	name, _ := unquote(value)
	d.encoding, _ = EncodingNamed(string(name))
	if d.encoding == Auto {
		return errors.New(`it must be "json", "text" or "base64"`)
	}
	return nil
}

func (d *Decoder) decodePayload() ([]byte, error) {
	isString := d.payload[0] == '"'
	switch {
	case d.encoding == Auto && string(d.payload) == "null":
		return nil, nil
	case d.encoding == JSON, d.encoding == Auto && !isString:
		return d.payload, nil
	case !isString:
		return nil, fmt.Errorf("%w when encoding is %v", errNotString, d.encoding)
	case d.encoding == Base64:
		return d.unquoteBase64(d.payload)
	}
	return unquote(d.payload)
}

func (d *Decoder) unquoteBase64(value []byte) ([]byte, error) {
	text, err := unquote(value)
	if err != nil {
		return nil, err
	}
	start := len(d.buf)
	d.buf, err = base64.StdEncoding.AppendDecode(d.buf, text)
	if err != nil {
		return nil, errors.New("it is not valid base64")
	}
	return slices.Clip(d.buf[start:]), nil
}
