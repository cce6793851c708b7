package avro

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

// Encode appends JSON as a bare datum.
func (c *Codec) Encode(dst []byte, m *packet.Message) ([]byte, error) {
	root, err := jsonl.Parse(m.Payload)
	if err != nil {
		return nil, err
	}
	return c.schema.encode(dst, root, 0)
}

func (s *Schema) encode(dst []byte, n *jsonl.Node, depth int) ([]byte, error) {
	if depth > 2*jsonl.MaxDepth { // a default may hold itself
		return nil, jsonl.ErrTooDeep
	}
	switch s.kind {
	case "record":
		return s.encodeRecord(dst, n, depth+1)
	case "array", "map":
		return s.encodeBlock(dst, n, depth+1)
	case "union":
		return s.encodeUnion(dst, n, depth)
	}
	return s.encodeScalar(dst, n)
}

func appendText(dst []byte, text string) []byte {
	return append(binary.AppendVarint(dst, int64(len(text))), text...)
}

func (s *Schema) encodeScalar(dst []byte, n *jsonl.Node) ([]byte, error) {
	switch s.kind {
	case "null":
		return dst, n.Expect(jsonl.Null)
	case "boolean":
		if n.Text == "true" {
			return append(dst, 1), n.Expect(jsonl.Boolean)
		}
		return append(dst, 0), n.Expect(jsonl.Boolean)
	case "int":
		value, err := n.Int(32)
		return binary.AppendVarint(dst, value), err
	case "long":
		value, err := n.Int(64)
		return binary.AppendVarint(dst, value), err
	case "float":
		value, err := n.FloatOrNaN(32)
		return binary.LittleEndian.AppendUint32(dst, math.Float32bits(float32(value))), err
	case "double":
		value, err := n.FloatOrNaN(64)
		return binary.LittleEndian.AppendUint64(dst, math.Float64bits(value)), err
	case "string":
		return appendText(dst, n.Text), n.Expect(jsonl.String)
	case "enum":
		i := slices.Index(s.symbols, n.Text)
		if i < 0 || n.Kind != jsonl.String {
			return nil, fmt.Errorf("it must be one of %s", strings.Join(s.symbols, ", "))
		}
		return binary.AppendVarint(dst, int64(i)), nil
	}
	return s.encodeBytes(dst, n)
}

func (s *Schema) encodeBytes(dst []byte, n *jsonl.Node) ([]byte, error) {
	var data []byte
	for _, r := range n.Text {
		if r > math.MaxUint8 {
			return nil, errors.New(`bytes are written as the characters \u0000 to \u00ff`)
		}
		data = append(data, byte(r))
	}
	if s.kind == "bytes" {
		dst = binary.AppendVarint(dst, int64(len(data)))
	} else if len(data) != s.size {
		return nil, fmt.Errorf("it must have %d bytes", s.size)
	}
	return append(dst, data...), n.Expect(jsonl.String)
}

func (s *Schema) encodeRecord(dst []byte, n *jsonl.Node, depth int) (_ []byte, err error) {
	if err := n.Expect(jsonl.Object); err != nil {
		return nil, err
	}
	for _, member := range n.Children {
		if !slices.ContainsFunc(s.fields, func(f field) bool { return f.name == member.Key }) {
			return nil, jsonl.InField(member.Key, fmt.Errorf("%s has no such field", s.name))
		}
	}
	for _, f := range s.fields {
		value := cmp.Or(n.Member(f.name), f.fallback)
		if value == nil {
			return nil, jsonl.InField(f.name, errors.New("it is missing, and has no default"))
		}
		dst, err = f.schema.encode(dst, value, depth)
		if err != nil {
			return nil, jsonl.InField(f.name, err)
		}
	}
	return dst, nil
}

func (s *Schema) encodeBlock(dst []byte, n *jsonl.Node, depth int) (_ []byte, err error) {
	kind := jsonl.Array
	if s.kind == "map" {
		kind = jsonl.Object
	}
	if err := n.Expect(kind); err != nil {
		return nil, err
	}
	if len(n.Children) > 0 {
		dst = binary.AppendVarint(dst, int64(len(n.Children)))
	}
	for i := range n.Children {
		child := &n.Children[i]
		if kind == jsonl.Object {
			dst, err = s.item.encode(appendText(dst, child.Key), child, depth)
			err = jsonl.InField(child.Key, err)
		} else {
			dst, err = s.item.encode(dst, child, depth)
			err = jsonl.InElement(i, err)
		}
		if err != nil {
			return nil, err
		}
	}
	return append(dst, 0), nil
}

// encodeUnion takes the first branch that holds the value unchanged, or else the first that takes it at all.
func (s *Schema) encodeUnion(dst []byte, n *jsonl.Node, depth int) ([]byte, error) {
	var kinds []string
	var inner error // from within a branch of the right shape
	for _, lossy := range []bool{false, true} {
		for i, branch := range s.branches {
			if branch.mayChange(n) != lossy {
				continue
			}
			encoded, err := branch.encode(binary.AppendVarint(dst, int64(i)), n, depth)
			if err == nil {
				return encoded, nil
			}
			if _, deeper := errors.AsType[*jsonl.FieldError](err); deeper {
				inner = cmp.Or(inner, err)
			}
			kinds = append(kinds, cmp.Or(branch.name, branch.kind))
		}
	}
	return nil, cmp.Or(inner, fmt.Errorf("it fits none of %s", strings.Join(kinds, ", ")))
}

// mayChange reports a float that could not give the value back.
func (s *Schema) mayChange(n *jsonl.Node) bool {
	double, err := n.Float(64)
	switch s.kind {
	case "float":
		return err != nil || float64(float32(double)) != double || string(jsonl.AppendFloat(nil, double, 32)) != n.Text
	case "double":
		return err != nil || n.IsInteger() && string(jsonl.AppendFloat(nil, double, 64)) != n.Text
	}
	return false
}
