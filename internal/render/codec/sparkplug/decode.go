package sparkplug

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"mqtk/internal/packet"
	"mqtk/internal/render/codec/protobuf"
	"mqtk/internal/render/jsonl"
)

// Unpack appends what compressed bytes stand for.
type Unpack func(dst, packed []byte) ([]byte, error)

// Codec remembers the births that it has decoded. While it decodes, it keeps the first error.
type Codec struct {
	gzip, zlib Unpack
	births     births

	at     address
	node   *node
	unborn bool
	out    []byte
	depth  int
	err    error
}

// New returns a codec that has seen no birth.
func New(gzip, zlib Unpack, warn func(kind, text, hint string)) *Codec {
	return &Codec{gzip: gzip, zlib: zlib, births: births{nodes: map[nodeID]*node{}, warn: warn}}
}

// message has the last of each field of a message. Those that repeat are read with [Codec.each].
type message struct {
	raw    []byte
	fields [metricValue + slotExtension + 1]protobuf.Field
}

func (m *message) has(n protowire.Number) bool { return m.fields[n].Number != 0 }

func (c *Codec) fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

func (c *Codec) read(m *message, raw []byte) {
	m.raw = raw
	for len(raw) > 0 {
		f, rest, err := protobuf.ReadField(raw)
		c.fail(err)
		if err == nil && int(f.Number) < len(m.fields) {
			m.fields[f.Number] = f
		}
		raw = rest
	}
}

// each yields every field of a message that has this number.
func (c *Codec) each(raw []byte, number protowire.Number) iter.Seq[protobuf.Field] {
	return func(yield func(protobuf.Field) bool) {
		for len(raw) > 0 && c.err == nil {
			f, rest, err := protobuf.ReadField(raw)
			c.fail(err)
			if err == nil && f.Number == number && !yield(f) {
				return
			}
			raw = rest
		}
	}
}

// bytesOf returns the content of a field that must have a length.
func (c *Codec) bytesOf(f protobuf.Field) []byte {
	if f.Number != 0 && f.Type != protowire.BytesType {
		c.fail(errWrongWireType)
	}
	return f.Bytes
}

var errWrongWireType = errors.New("a field has the wrong wire type")

func (c *Codec) key(key string) { c.out = jsonl.AppendKey(c.out, key) }

// open starts an object or a list, within the bound on nesting.
func (c *Codec) open(bracket byte) {
	c.out = append(c.out, bracket)
	c.depth++
	if c.depth > jsonl.MaxDepth {
		c.fail(jsonl.ErrTooDeep)
	}
}

func (c *Codec) close(bracket byte) {
	c.out = append(c.out, bracket)
	c.depth--
}

// list writes each field with this number.
func (c *Codec) list(raw []byte, number protowire.Number, write func(content []byte)) {
	c.open('[')
	for f := range c.each(raw, number) {
		c.out = jsonl.AppendComma(c.out)
		write(c.bytesOf(f))
	}
	c.close(']')
}

// Decode appends a payload as JSON.
func (c *Codec) Decode(dst []byte, m *packet.Message) ([]byte, error) {
	c.at = addressOf(m.Topic)
	if c.at.isState() {
		return appendState(dst, m.Payload)
	}
	c.out = dst
	c.err = nil
	c.unborn = false
	c.depth = 0

	var payload message
	c.read(&payload, m.Payload)
	if string(payload.fields[payloadUUID].Bytes) == compressedUUID {
		inner := c.unpack(&payload)
		payload = message{}
		c.read(&payload, inner)
	}
	known := payload.has(payloadTimestamp) || payload.has(payloadMetrics) || payload.has(payloadSeq) || payload.has(payloadUUID) || payload.has(payloadBody)
	if c.err == nil && !known {
		c.fail(errors.New("it has none of the fields"))
	}
	if c.err == nil {
		c.node = c.births.nodeAt(c.at)
		c.writePayload(&payload)
	}
	if c.err != nil {
		return nil, fmt.Errorf("it is not Sparkplug B: %w", c.err)
	}

	if c.unborn && c.at.node != "" {
		c.births.warnOfUnborn(c.node, c.at)
	}
	if payload.has(payloadSeq) && c.at.countsInSeq() && !m.Retain {
		c.births.checkSeq(c.node, c.at, payload.fields[payloadSeq].Value)
	}
	return c.out, nil
}

// appendState also takes the bare word that versions before 3.0 send.
func appendState(dst, payload []byte) ([]byte, error) {
	if word := string(payload); word == "ONLINE" || word == "OFFLINE" {
		return fmt.Appendf(dst, `{"online":%t}`, word == "ONLINE"), nil
	}
	return jsonl.AppendCompact(dst, payload)
}

const compressedUUID = "SPBV1.0_COMPRESSED"

// unpack returns the payload that lies in the body of another, as Eclipse Tahu compresses it.
func (c *Codec) unpack(outer *message) []byte {
	unpack := c.zlib
	for f := range c.each(outer.raw, payloadMetrics) {
		var metric message
		c.read(&metric, f.Bytes)
		algorithm := string(metric.fields[metricValue+slotString].Bytes)
		if string(metric.fields[metricName].Bytes) == "algorithm" && strings.EqualFold(algorithm, "GZIP") {
			unpack = c.gzip
		}
	}
	inner, err := unpack(nil, outer.fields[payloadBody].Bytes)
	c.fail(err)
	return inner
}

func (c *Codec) writePayload(m *message) {
	c.open('{')
	c.writePlain(m, payloadHead)
	c.key("metrics")
	c.list(m.raw, payloadMetrics, func(raw []byte) { c.writeMetric(raw, "") })
	c.close('}')
}

func (c *Codec) writePlain(m *message, fields []plainField) {
	for _, plain := range fields {
		if !m.has(plain.number) {
			continue
		}
		f := m.fields[plain.number]
		c.key(plain.key)
		switch {
		case plain.of == typeString:
			c.out = jsonl.AppendString(c.out, c.bytesOf(f))
		case plain.of == typeBytes:
			c.out = jsonl.AppendBase64(c.out, c.bytesOf(f))
		case f.Type != protowire.VarintType:
			c.fail(errWrongWireType)
		default:
			c.out = appendNumber(c.out, plain.of, f.Value)
		}
	}
}

// writeMetric writes a metric of the payload, or one of the template whose path is parent.
func (c *Codec) writeMetric(raw []byte, parent string) {
	var m message
	c.read(&m, raw)
	known := c.identify(&m, parent)

	c.open('{')
	if !m.has(metricName) && known.name != "" {
		c.key("name")
		c.out = jsonl.AppendString(c.out, []byte(known.name))
	}
	c.writePlain(&m, metricHead)
	c.writeType(known.of)
	c.writePlain(&m, metricFlags)
	if m.has(metricMetadata) {
		var about message
		c.read(&about, c.bytesOf(m.fields[metricMetadata]))
		c.key("metadata")
		c.open('{')
		c.writePlain(&about, metadata)
		c.close('}')
	}
	if m.has(metricProperties) {
		c.key("properties")
		c.writePropertySet(c.bytesOf(m.fields[metricProperties]))
	}

	c.key("value")
	s, f := m.value(metricValue, slotExtension)
	switch {
	case m.fields[metricNull].Value != 0:
		c.out = append(c.out, "null"...)
	case s == slotBytes && known.of.isArray():
		c.writeArray(known.of.element(), c.bytesOf(f))
	case s == slotBytes, s == slotExtension:
		c.out = jsonl.AppendBase64(c.out, c.bytesOf(f))
	case s == slotDataSet:
		c.writeDataSet(c.bytesOf(f))
	case s == slotTemplate:
		c.writeTemplate(c.bytesOf(f), parent+cmp.Or(known.name, string(m.fields[metricName].Bytes))+"\x00")
	default:
		c.writeScalar(known.of, s, f)
	}
	c.close('}')
}

// identify learns a metric from a birth, and in any other message fills in what the birth has said.
// The name that it returns may be empty if the metric has its own.
func (c *Codec) identify(m *message, parent string) definition {
	own := definition{of: dataType(m.fields[metricType].Value)}
	if !c.at.isBirth() && own.of != 0 && m.has(metricName) {
		return own
	}
	own.name = string(m.fields[metricName].Bytes)
	byName := metricID{device: c.at.device, name: parent + own.name + "\x00"}
	byAlias := metricID{device: c.at.device, alias: m.fields[metricAlias].Value}
	if c.at.isBirth() {
		c.births.define(c.node, byName, definition{of: own.of})
		if m.has(metricAlias) {
			c.births.define(c.node, byAlias, own)
		}
		return own
	}

	id := byName
	onlyAlias := m.has(metricAlias) && !m.has(metricName)
	if onlyAlias {
		id = byAlias
	}
	born, found := c.node.metrics[id]
	c.unborn = c.unborn || onlyAlias && !found
	return definition{name: cmp.Or(own.name, born.name), of: cmp.Or(own.of, born.of)}
}

func (c *Codec) writeType(t dataType) {
	if t != 0 {
		c.key("type")
		c.out = appendTypeName(c.out, t)
	}
}

func appendTypeName(dst []byte, t dataType) []byte {
	if t >= dataType(len(typeNames)) {
		return strconv.AppendUint(dst, uint64(t), 10)
	}
	return jsonl.AppendString(dst, []byte(typeNames[t]))
}
