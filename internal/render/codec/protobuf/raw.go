package protobuf

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strconv"
	"unicode"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"

	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

// ErrNoSchema is an attempt to encode without one.
var ErrNoSchema = errors.New("protobuf cannot be encoded without its schema, given with --proto")

// Raw is the codec without a schema. Keys are field numbers, and a field that repeats is a list.
// Numbers have no sign. A field with a length is text if it reads as text, a message if it parses as one, and otherwise base64.
type Raw struct{}

// Decode appends a message as JSON.
func (Raw) Decode(dst []byte, m *packet.Message) ([]byte, error) { return appendRaw(dst, m.Payload, 0) }

// Encode returns [ErrNoSchema].
func (Raw) Encode([]byte, *packet.Message) ([]byte, error) { return nil, ErrNoSchema }

func appendRaw(dst, message []byte, depth int) (_ []byte, err error) {
	var fields []Field
	for len(message) > 0 {
		var f Field
		f, message, err = ReadField(message)
		if err != nil {
			return nil, err
		}
		fields = append(fields, f)
	}
	if depth >= jsonl.MaxDepth/2 { // each may be in a list
		return nil, jsonl.ErrTooDeep
	}
	slices.SortStableFunc(fields, func(a, b Field) int { return cmp.Compare(a.Number, b.Number) })

	dst = append(dst, '{')
	for i, f := range fields {
		first := i == 0 || fields[i-1].Number != f.Number
		last := i+1 == len(fields) || fields[i+1].Number != f.Number
		if first {
			dst = jsonl.AppendKey(dst, strconv.Itoa(int(f.Number)))
		} else {
			dst = append(dst, ',')
		}
		if first && !last {
			dst = append(dst, '[')
		}
		dst, err = appendRawValue(dst, f, depth)
		if err != nil {
			return nil, err
		}
		if last && !first {
			dst = append(dst, ']')
		}
	}
	return append(dst, '}'), nil
}

func appendRawValue(dst []byte, f Field, depth int) ([]byte, error) {
	if f.Type != protowire.BytesType {
		return strconv.AppendUint(dst, f.Value, 10), nil
	}
	isText := utf8.Valid(f.Bytes)
	if isText && !bytes.ContainsFunc(f.Bytes, unicode.IsControl) {
		return jsonl.AppendString(dst, f.Bytes), nil
	}

	nested, err := appendRaw(dst, f.Bytes, depth+1)
	switch {
	case !errors.Is(err, ErrMalformed):
		return nested, err
	case isText && !bytes.ContainsFunc(f.Bytes, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }):
		return jsonl.AppendString(dst, f.Bytes), nil
	}
	return jsonl.AppendBase64(dst, f.Bytes), nil
}
