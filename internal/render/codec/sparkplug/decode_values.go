package sparkplug

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"strconv"

	"google.golang.org/protobuf/encoding/protowire"

	"mqtk/internal/render/codec/protobuf"
	"mqtk/internal/render/jsonl"
)

const noSlot slot = -1

// value finds the field that holds a message's value, whose slots start at the number first.
func (m *message) value(first protowire.Number, last slot) (slot, protobuf.Field) {
	for s := slotInt; s <= last; s++ {
		if f := m.fields[first+protowire.Number(s)]; f.Number != 0 {
			return s, f
		}
	}
	return noSlot, protobuf.Field{}
}

// writeScalar goes by the slot, since encoders differ on which one a type has. The type gives an integer its width and sign.
func (c *Codec) writeScalar(t dataType, s slot, f protobuf.Field) {
	switch {
	case s == noSlot:
		c.out = append(c.out, "null"...)
	case f.Type != wireTypeOf(s):
		c.fail(errWrongWireType)
	case s == slotString:
		c.out = jsonl.AppendString(c.out, f.Bytes)
	case s == slotFloat:
		c.out = appendNumber(c.out, typeFloat, f.Value)
	case s == slotDouble:
		c.out = appendNumber(c.out, typeDouble, f.Value)
	case s == slotBoolean:
		c.out = appendNumber(c.out, typeBoolean, f.Value)
	case t.isSigned() || t.isUnsigned():
		c.out = appendNumber(c.out, t, f.Value)
	default:
		c.out = appendNumber(c.out, typeUInt64, f.Value)
	}
}

func wireTypeOf(s slot) protowire.Type {
	switch s {
	case slotInt, slotLong, slotBoolean:
		return protowire.VarintType
	case slotFloat:
		return protowire.Fixed32Type
	case slotDouble:
		return protowire.Fixed64Type
	default:
		return protowire.BytesType
	}
}

// appendNumber reads raw bits as a type.
func appendNumber(dst []byte, t dataType, raw uint64) []byte {
	unused := 64 - t.bits()
	switch {
	case t == typeBoolean:
		return strconv.AppendBool(dst, raw != 0)
	case t == typeFloat:
		return jsonl.AppendFloat(dst, float64(math.Float32frombits(uint32(raw))), 32)
	case t == typeDouble:
		return jsonl.AppendFloat(dst, math.Float64frombits(raw), 64)
	case t.isSigned():
		return strconv.AppendInt(dst, int64(raw<<unused)>>unused, 10)
	}
	return strconv.AppendUint(dst, raw<<unused>>unused, 10)
}

var errArrayLength = errors.New("an array's length does not suit its type")

func (c *Codec) writeArray(element dataType, packed []byte) {
	c.open('[')
	defer c.close(']')
	size := element.bits() / 8
	switch {
	case len(packed) == 0:
	case element == typeBoolean:
		c.writeBits(packed)
	case element == typeString:
		for text := range bytes.SplitSeq(bytes.TrimSuffix(packed, []byte{0}), []byte{0}) {
			c.out = jsonl.AppendString(jsonl.AppendComma(c.out), text)
		}
	case len(packed)%size != 0:
		c.fail(errArrayLength)
	default:
		for number := range slices.Chunk(packed, size) {
			var wide [8]byte
			copy(wide[:], number)
			c.out = appendNumber(jsonl.AppendComma(c.out), element, binary.LittleEndian.Uint64(wide[:]))
		}
	}
}

// writeBits reads a count of four bytes, and then bits, the highest first.
func (c *Codec) writeBits(packed []byte) {
	if len(packed) < 4 || uint64(binary.LittleEndian.Uint32(packed)) > 8*uint64(len(packed)-4) {
		c.fail(errArrayLength)
		return
	}
	for i := range binary.LittleEndian.Uint32(packed) {
		c.out = strconv.AppendBool(jsonl.AppendComma(c.out), packed[4+i/8]&(0x80>>(i%8)) != 0)
	}
}

func (c *Codec) writeDataSet(raw []byte) {
	c.open('{')
	c.key("columns")
	c.list(raw, dataSetColumns, func(name []byte) { c.out = jsonl.AppendString(c.out, name) })

	types := c.columnTypes(raw)
	c.key("types")
	c.open('[')
	for _, t := range types {
		c.out = appendTypeName(jsonl.AppendComma(c.out), t)
	}
	c.close(']')

	c.key("rows")
	c.list(raw, dataSetRows, func(row []byte) {
		left := types
		c.list(row, rowElements, func(raw []byte) {
			if len(left) == 0 {
				c.fail(errors.New("a row of a data set has more values than there are types"))
				return
			}
			var element message
			c.read(&element, raw)
			s, f := element.value(elementValue, slotString)
			c.writeScalar(left[0], s, f)
			left = left[1:]
		})
	})
	c.close('}')
}

// columnTypes takes them packed or one by one.
func (c *Codec) columnTypes(dataSet []byte) (types []dataType) {
	for f := range c.each(dataSet, dataSetTypes) {
		if f.Type == protowire.VarintType {
			types = append(types, dataType(f.Value))
		}
		for _, b := range f.Bytes { // every type takes one byte
			types = append(types, dataType(b))
		}
	}
	return types
}

func (c *Codec) writeTemplate(raw []byte, path string) {
	var m message
	c.read(&m, raw)
	c.open('{')
	c.writePlain(&m, templateHead)
	if m.has(templateParameters) {
		c.key("parameters")
		c.list(raw, templateParameters, c.writeParameter)
	}
	c.key("metrics")
	c.list(raw, templateMetrics, func(metric []byte) { c.writeMetric(metric, path) })
	c.close('}')
}

func (c *Codec) writeParameter(raw []byte) {
	var m message
	c.read(&m, raw)
	t := dataType(m.fields[parameterType].Value)
	c.open('{')
	c.writePlain(&m, parameterHead)
	c.writeType(t)
	c.key("value")
	s, f := m.value(parameterValue, slotString)
	c.writeScalar(t, s, f)
	c.close('}')
}

func (c *Codec) writePropertySet(raw []byte) {
	keys := slices.Collect(c.each(raw, setKeys))
	values := slices.Collect(c.each(raw, setValues))
	if len(keys) != len(values) {
		c.fail(errors.New("a property set has not one value for each key"))
		return
	}
	c.open('{')
	for i, key := range keys {
		c.key(string(c.bytesOf(key)))
		c.writeProperty(c.bytesOf(values[i]))
	}
	c.close('}')
}

func (c *Codec) writeProperty(raw []byte) {
	var m message
	c.read(&m, raw)
	t := dataType(m.fields[propertyType].Value)
	c.open('{')
	c.writeType(t)
	c.key("value")
	s, f := m.value(propertyValue, slotPropertySetList)
	switch {
	case m.fields[propertyNull].Value != 0:
		c.out = append(c.out, "null"...)
	case s == slotPropertySet:
		c.writePropertySet(c.bytesOf(f))
	case s == slotPropertySetList:
		c.list(c.bytesOf(f), listSets, c.writePropertySet)
	default:
		c.writeScalar(t, s, f)
	}
	c.close('}')
}
