package avro

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strconv"
	"unicode/utf8"

	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

const (
	singleObjectMark = "\xC3\x01" // and a fingerprint of 8 bytes
	confluentHeader  = 5          // a zero, and a schema's id
	// mostFreeValues is how many values a datum may have beyond a few for each byte. A null takes no byte at all.
	mostFreeValues = 100_000
	valuesPerByte  = 8
)

// Codec reads data that is bare or has either usual header, and writes it bare.
type Codec struct {
	schema *Schema
	header []byte // of a single object with this schema
	warn   func(kind, text, hint string)
}

// Codec returns a codec for the writer's schema.
func (s *Schema) Codec(warn func(kind, text, hint string)) *Codec {
	return &Codec{s, binary.LittleEndian.AppendUint64([]byte(singleObjectMark), s.fingerprint()), warn}
}

// Decode appends a datum as JSON. A bare one may start like a header, so it is tried first.
func (c *Codec) Decode(dst []byte, m *packet.Message) ([]byte, error) {
	payload := m.Payload
	if datum, ours := bytes.CutPrefix(payload, c.header); ours {
		return c.decodeBare(dst, datum)
	}
	bare, err := c.decodeBare(dst, payload)
	switch {
	case err == nil:
		return bare, nil
	case len(payload) >= confluentHeader && payload[0] == 0:
		return c.decodeBare(dst, payload[confluentHeader:])
	case len(payload) >= len(c.header) && bytes.HasPrefix(payload, []byte(singleObjectMark)):
		c.warn("avro fingerprint", fmt.Sprintf("a message on %q has the fingerprint of another Avro schema, so it may be misread", m.Topic),
			"--avro-schema must be the writer's schema")
		return c.decodeBare(dst, payload[len(c.header):])
	}
	return nil, err
}

func (c *Codec) decodeBare(dst, datum []byte) ([]byte, error) {
	r := reader{in: datum, out: dst, valuesLeft: mostFreeValues + valuesPerByte*int64(len(datum))}
	r.value(c.schema, 0)
	if len(r.in) > 0 {
		r.fail(fmt.Errorf("the datum ends after byte %d of %d", len(datum)-len(r.in), len(datum)))
	}
	if r.err != nil {
		return nil, fmt.Errorf("it does not fit the Avro schema: %w", r.err)
	}
	return r.out, nil
}

// reader keeps the first error, and has no input left after it.
type reader struct {
	in, out    []byte
	valuesLeft int64
	err        error
}

var errTruncated = errors.New("the payload ends early")

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
		r.in = nil
	}
}

func (r *reader) take(n int64) []byte {
	if n < 0 || n > int64(len(r.in)) {
		r.fail(errTruncated)
		return nil
	}
	data := r.in[:n]
	r.in = r.in[n:]
	return data
}

func (r *reader) littleEndian(size int64) uint64 {
	var wide [8]byte
	copy(wide[:], r.take(size))
	return binary.LittleEndian.Uint64(wide[:])
}

func (r *reader) long() int64 {
	n, size := binary.Varint(r.in)
	if size <= 0 {
		r.fail(errTruncated)
		return 0
	}
	r.in = r.in[size:]
	return n
}

// index reads a choice among so many.
func (r *reader) index(choices int) (i int, ok bool) {
	n := r.long()
	if n < 0 || n >= int64(choices) {
		r.fail(fmt.Errorf("it makes choice %d among %d", n, choices))
	}
	return int(n), r.err == nil
}

func (r *reader) text() {
	text := r.take(r.long())
	if !utf8.Valid(text) {
		r.fail(errors.New("a string is not valid UTF-8"))
	}
	r.out = jsonl.AppendString(r.out, text)
}

// bytes writes a character for each byte, as Avro's own JSON does.
func (r *reader) bytes(size int64) {
	var text []byte
	for _, b := range r.take(size) {
		text = utf8.AppendRune(text, rune(b))
	}
	r.out = jsonl.AppendString(r.out, text)
}

func (r *reader) value(s *Schema, depth int) {
	r.valuesLeft--
	switch {
	case depth > jsonl.MaxDepth:
		r.fail(jsonl.ErrTooDeep)
	case r.valuesLeft < 0:
		r.fail(errTooMany)
	}
	if r.err != nil {
		return
	}

	switch s.kind {
	case "record":
		r.out = append(r.out, '{')
		for _, f := range s.fields {
			r.out = jsonl.AppendKey(r.out, f.name)
			r.value(f.schema, depth+1)
		}
		r.out = append(r.out, '}')
	case "array", "map":
		r.blocks(s, depth)
	case "union":
		if i, ok := r.index(len(s.branches)); ok {
			r.value(s.branches[i], depth)
		}
	default:
		r.scalar(s)
	}
}

func (r *reader) scalar(s *Schema) {
	switch s.kind {
	case "null":
		r.out = append(r.out, "null"...)
	case "boolean":
		b := r.littleEndian(1)
		if b > 1 {
			r.fail(errors.New("a boolean is neither 0 nor 1"))
		}
		r.out = strconv.AppendBool(r.out, b == 1)
	case "int", "long":
		n := r.long()
		if s.kind == "int" && n != int64(int32(n)) {
			r.fail(errors.New("an int has more than 32 bits"))
		}
		r.out = strconv.AppendInt(r.out, n, 10)
	case "float":
		r.out = jsonl.AppendFloat(r.out, float64(math.Float32frombits(uint32(r.littleEndian(4)))), 32)
	case "double":
		r.out = jsonl.AppendFloat(r.out, math.Float64frombits(r.littleEndian(8)), 64)
	case "string":
		r.text()
	case "bytes":
		r.bytes(r.long())
	case "fixed":
		r.bytes(int64(s.size))
	case "enum":
		if i, ok := r.index(len(s.symbols)); ok {
			r.out = jsonl.AppendString(r.out, []byte(s.symbols[i]))
		}
	}
}

var errTooMany = errors.New("it claims more values than it can hold")

// blocks reads an array or a map.
func (r *reader) blocks(s *Schema, depth int) {
	brackets := "[]"
	if s.kind == "map" {
		brackets = "{}"
	}
	r.out = append(r.out, brackets[0])
	for count := r.long(); count != 0 && r.err == nil; count = r.long() {
		if count < 0 {
			count = -count
			r.long() // the block's size
		}
		if count < 0 || count > r.valuesLeft {
			r.fail(errTooMany)
		}
		for ; count > 0 && r.err == nil; count-- {
			r.out = jsonl.AppendComma(r.out)
			if s.kind == "map" {
				r.text()
				r.out = append(r.out, ':')
			}
			r.value(s.item, depth+1)
		}
	}
	r.out = append(r.out, brackets[1])
}
