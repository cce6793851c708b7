package codec

import (
	"encoding/binary"
	"math"
	"math/big"

	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

// Encode writes JSON as CBOR. A number with a fraction or an exponent becomes a float of 64 bits.
func (CBOR) Encode(dst []byte, m *packet.Message) ([]byte, error) {
	root, err := jsonl.Parse(m.Payload)
	if err != nil {
		return nil, err
	}
	return appendCBOR(dst, root)
}

func appendCBOR(dst []byte, n *jsonl.Node) (_ []byte, err error) {
	const infoNull = 22
	switch n.Kind {
	case jsonl.Null:
		return appendHead(dst, majorSimple, infoNull), nil
	case jsonl.Boolean:
		if n.Text == "true" {
			return appendHead(dst, majorSimple, infoTrue), nil
		}
		return appendHead(dst, majorSimple, infoFalse), nil
	case jsonl.Number:
		return appendCBORNumber(dst, n)
	case jsonl.String:
		return appendCBORText(dst, n.Text), nil
	case jsonl.Array:
		dst = appendHead(dst, majorArray, uint64(len(n.Children)))
	case jsonl.Object:
		dst = appendHead(dst, majorMap, uint64(len(n.Children)))
	}
	return appendChildren(dst, n, appendCBORText, appendCBOR)
}

// appendChildren writes the inside of an array or object, in CBOR or MessagePack.
func appendChildren(dst []byte, n *jsonl.Node, key func([]byte, string) []byte, value func([]byte, *jsonl.Node) ([]byte, error)) (_ []byte, err error) {
	for i := range n.Children {
		child := &n.Children[i]
		if n.Kind == jsonl.Object {
			dst, err = value(key(dst, child.Key), child)
			err = jsonl.InField(child.Key, err)
		} else {
			dst, err = value(dst, child)
			err = jsonl.InElement(i, err)
		}
		if err != nil {
			return nil, err
		}
	}
	return dst, nil
}

func appendCBORText(dst []byte, text string) []byte {
	return append(appendHead(dst, majorText, uint64(len(text))), text...)
}

func appendCBORNumber(dst []byte, n *jsonl.Node) ([]byte, error) {
	if !n.IsInteger() || n.Text == "-0" || len(n.Text) > 3*maxBignum {
		f, err := n.Float(64)
		return binary.BigEndian.AppendUint64(append(dst, majorSimple<<5|infoFloat64), math.Float64bits(f)), err
	}
	value, _ := new(big.Int).SetString(n.Text, 10)
	major, tag := byte(majorUint), uint64(tagBignum)
	if value.Sign() < 0 {
		major, tag = majorNegative, tagNegativeBignum
		value.Not(value)
	}
	if value.IsUint64() {
		return appendHead(dst, major, value.Uint64()), nil
	}
	digits := value.Bytes()
	dst = appendHead(dst, majorTag, tag)
	return append(appendHead(dst, majorBytes, uint64(len(digits))), digits...), nil
}

func appendHead(dst []byte, major byte, argument uint64) []byte {
	if argument < infoOneByte {
		return append(dst, major<<5|byte(argument))
	}
	return appendSized(dst, major<<5|infoOneByte, argument, sizeClass(argument))
}

// sizeClass is 0, 1, 2 or 3 for a number that takes 1, 2, 4 or 8 bytes.
func sizeClass(n uint64) (class byte) {
	for class < 3 && n>>(8<<class) != 0 {
		class++
	}
	return class
}

// appendSized writes a number behind its mark. Both formats give the four sizes consecutive marks, from first on.
func appendSized(dst []byte, first byte, n uint64, class byte) []byte {
	var whole [8]byte
	binary.BigEndian.PutUint64(whole[:], n)
	return append(append(dst, first+class), whole[8-1<<class:]...)
}
