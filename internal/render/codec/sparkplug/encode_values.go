package sparkplug

import (
	"encoding/binary"
	"errors"
	"math"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"mqtk/internal/render/jsonl"
)

// slot is where the specification puts a scalar of this type.
func (t dataType) slot() slot {
	switch {
	case t == typeFloat:
		return slotFloat
	case t == typeDouble:
		return slotDouble
	case t == typeBoolean:
		return slotBoolean
	case t == typeString, t == typeText, t == typeUUID:
		return slotString
	case !t.isSigned() && !t.isUnsigned():
		return noSlot
	case t.bits() == 64:
		return slotLong
	}
	return slotInt
}

// rawBits is the inverse of [appendNumber].
func (t dataType) rawBits(n *jsonl.Node) (uint64, error) {
	switch {
	case t == typeBoolean:
		return protowire.EncodeBool(n.Text == "true"), n.Expect(jsonl.Boolean)
	case t == typeFloat:
		f, err := n.FloatOrNaN(32)
		return uint64(math.Float32bits(float32(f))), err
	case t == typeDouble:
		f, err := n.FloatOrNaN(64)
		return math.Float64bits(f), err
	case t.isSigned():
		signed, err := n.Int(t.bits())
		return uint64(signed), err
	}
	return n.Uint(t.bits())
}

func encodeText(n *jsonl.Node) ([]byte, error) { return []byte(n.Text), n.Expect(jsonl.String) }

// scalar writes a value into a message whose slots start at the number first. Null is no field at all.
func (w *writer) scalar(first protowire.Number, t dataType, n *jsonl.Node) error {
	s := t.slot()
	switch {
	case n.Kind == jsonl.Null:
		return nil
	case s == noSlot:
		return errNoType
	case s == slotString:
		return w.inSlot(first, s, n, encodeText)
	}

	raw, err := t.rawBits(n)
	w.out = protowire.AppendTag(w.out, first+protowire.Number(s), wireTypeOf(s))
	switch s {
	case slotFloat:
		w.out = protowire.AppendFixed32(w.out, uint32(raw))
	case slotDouble:
		w.out = protowire.AppendFixed64(w.out, raw)
	case slotInt:
		w.out = protowire.AppendVarint(w.out, uint64(uint32(raw)))
	default:
		w.out = protowire.AppendVarint(w.out, raw)
	}
	return err
}

// encodeArray packs a list whose elements have this type.
func (t dataType) encodeArray(list *jsonl.Node) (packed []byte, err error) {
	if t == typeBoolean {
		packed = binary.LittleEndian.AppendUint32(nil, uint32(len(list.Children)))
		packed = append(packed, make([]byte, (len(list.Children)+7)/8)...)
	}
	err = eachElement(list, func(i int, n *jsonl.Node) error {
		if t == typeString {
			if strings.Contains(n.Text, "\x00") {
				return errors.New("a string in an array cannot hold a NUL")
			}
			packed = append(append(packed, n.Text...), 0)
			return n.Expect(jsonl.String)
		}
		raw, err := t.rawBits(n)
		if t == typeBoolean {
			packed[4+i/8] |= byte(raw) << (7 - i%8)
		} else {
			packed = binary.LittleEndian.AppendUint64(packed, raw)[:len(packed)+t.bits()/8]
		}
		return err
	})
	return packed, err
}

func encodeDataSet(dataSet *jsonl.Node) ([]byte, error) {
	return build(dataSet, func(w *writer) {
		if columns := dataSet.Member("columns"); columns != nil {
			w.varint(dataSetWidth, uint64(len(columns.Children)))
		}
		w.repeated("columns", dataSetColumns, encodeText)

		var types []dataType
		w.member("types", func(list *jsonl.Node) error {
			return eachElement(list, func(_ int, n *jsonl.Node) error {
				t, err := typeNamed(n)
				types = append(types, t)
				w.varint(dataSetTypes, uint64(t))
				return err
			})
		})
		w.repeated("rows", dataSetRows, func(row *jsonl.Node) ([]byte, error) { return encodeRow(row, types) })
	})
}

func encodeRow(row *jsonl.Node, types []dataType) ([]byte, error) {
	if row.Kind == jsonl.Array && len(row.Children) != len(types) {
		return nil, errors.New("it must have one value for each of the types")
	}
	var w writer
	err := eachElement(row, func(i int, n *jsonl.Node) error {
		return w.nested(rowElements, n, func(n *jsonl.Node) ([]byte, error) {
			var element writer
			err := element.scalar(elementValue, types[i], n)
			return element.out, err
		})
	})
	return w.out, err
}

func encodeTemplate(template *jsonl.Node) ([]byte, error) {
	return build(template, func(w *writer) {
		w.plain(templateHead)
		w.repeated("metrics", templateMetrics, encodeMetric)
		w.repeated("parameters", templateParameters, encodeParameter)
	})
}

func encodeParameter(parameter *jsonl.Node) ([]byte, error) {
	return build(parameter, func(w *writer) {
		w.plain(parameterHead)
		t := w.dataType(parameterType, true)
		w.member("value", func(n *jsonl.Node) error { return w.scalar(parameterValue, t, n) })
	})
}

func encodePropertySet(set *jsonl.Node) ([]byte, error) {
	if err := set.Expect(jsonl.Object); err != nil {
		return nil, err
	}
	var w writer
	for i := range set.Children {
		property := &set.Children[i]
		w.out = protowire.AppendString(protowire.AppendTag(w.out, setKeys, protowire.BytesType), property.Key)
		if err := w.nested(setValues, property, encodeProperty); err != nil {
			return nil, jsonl.InField(property.Key, err)
		}
	}
	return w.out, nil
}

func encodePropertySetList(list *jsonl.Node) ([]byte, error) {
	var w writer
	err := eachElement(list, func(_ int, set *jsonl.Node) error { return w.nested(listSets, set, encodePropertySet) })
	return w.out, err
}

func encodeProperty(property *jsonl.Node) ([]byte, error) {
	return build(property, func(w *writer) {
		t := w.dataType(propertyType, true)
		w.member("value", func(n *jsonl.Node) error {
			switch {
			case n.Kind == jsonl.Null:
				w.varint(propertyNull, 1)
				return nil
			case t == typePropertySet:
				return w.inSlot(propertyValue, slotPropertySet, n, encodePropertySet)
			case t == typePropertySetList:
				return w.inSlot(propertyValue, slotPropertySetList, n, encodePropertySetList)
			}
			return w.scalar(propertyValue, t, n)
		})
	})
}
