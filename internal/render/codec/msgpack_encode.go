package codec

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"

	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

// The marks that encoding uses. Those that end in a size are the first of a row.
const (
	markFixMap, markFixArray, markFixString = 0x80, 0x90, 0xA0
	markNil, markFalse, markTrue            = 0xC0, 0xC2, 0xC3
	markFloat64, markUint8, markInt8        = 0xCB, 0xCC, 0xD0
	markString8, markArray16, markMap16     = 0xD9, 0xDC, 0xDE
)

// Encode writes JSON as MessagePack. A number with a fraction or an exponent becomes a float of 64 bits.
func (MessagePack) Encode(dst []byte, m *packet.Message) ([]byte, error) {
	root, err := jsonl.Parse(m.Payload)
	if err != nil {
		return nil, err
	}
	return appendMessagePack(dst, root)
}

func appendMessagePack(dst []byte, n *jsonl.Node) ([]byte, error) {
	switch n.Kind {
	case jsonl.Null:
		return append(dst, markNil), nil
	case jsonl.Boolean:
		if n.Text == "true" {
			return append(dst, markTrue), nil
		}
		return append(dst, markFalse), nil
	case jsonl.Number:
		return appendMessagePackNumber(dst, n)
	case jsonl.String:
		return appendMessagePackText(dst, n.Text), nil
	case jsonl.Array:
		dst = appendCount(dst, markFixArray, markArray16, uint64(len(n.Children)))
	case jsonl.Object:
		dst = appendCount(dst, markFixMap, markMap16, uint64(len(n.Children)))
	}
	return appendChildren(dst, n, appendMessagePackText, appendMessagePack)
}

func appendCount(dst []byte, fixMark, mark16 byte, count uint64) []byte {
	if count < 16 {
		return append(dst, fixMark|byte(count))
	}
	return appendSized(dst, mark16-1, count, max(1, sizeClass(count)))
}

func appendMessagePackText(dst []byte, text string) []byte {
	if size := uint64(len(text)); size < 32 {
		dst = append(dst, markFixString|byte(size))
	} else {
		dst = appendSized(dst, markString8, size, sizeClass(size))
	}
	return append(dst, text...)
}

func appendMessagePackNumber(dst []byte, n *jsonl.Node) ([]byte, error) {
	if n.IsInteger() && n.Text != "-0" {
		if signed, err := n.Int(64); err == nil && signed >= -32 && signed < 128 {
			return append(dst, byte(signed)), nil
		} else if err == nil && signed < 0 {
			return appendSized(dst, markInt8, uint64(signed), sizeClass(uint64(^signed)<<1)), nil
		}
		if unsigned, err := n.Uint(64); err == nil {
			return appendSized(dst, markUint8, unsigned, sizeClass(unsigned)), nil
		}
	}

	f, err := n.Float(64)
	if n.IsInteger() && strconv.FormatFloat(f, 'f', 0, 64) != n.Text {
		return nil, fmt.Errorf("%.40s is too large for MessagePack", n.Text)
	}
	return binary.BigEndian.AppendUint64(append(dst, markFloat64), math.Float64bits(f)), err
}
