package protobuf

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
)

// Field is one field as it is on the wire.
type Field struct {
	Number protowire.Number
	Type   protowire.Type
	Value  uint64 // of a varint or a fixed field
	Bytes  []byte // of a field with a length
}

// ErrMalformed is bytes that are no protobuf message.
var ErrMalformed = errors.New("it is not protobuf")

// ReadField reads the field that a message starts with. Groups are not read.
func ReadField(message []byte) (f Field, rest []byte, err error) {
	var size int
	f.Number, f.Type, size = protowire.ConsumeTag(message)
	if size < 0 {
		return f, nil, ErrMalformed
	}
	message = message[size:]
	switch f.Type {
	case protowire.VarintType:
		f.Value, size = protowire.ConsumeVarint(message)
	case protowire.Fixed32Type:
		var value uint32
		value, size = protowire.ConsumeFixed32(message)
		f.Value = uint64(value)
	case protowire.Fixed64Type:
		f.Value, size = protowire.ConsumeFixed64(message)
	case protowire.BytesType:
		f.Bytes, size = protowire.ConsumeBytes(message)
	default:
		return f, nil, ErrMalformed
	}
	if size < 0 {
		return f, nil, fmt.Errorf("%w, or it is cut short", ErrMalformed)
	}
	return f, message[size:], nil
}
