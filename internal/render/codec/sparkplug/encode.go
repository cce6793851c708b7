package sparkplug

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

// writer builds one protobuf message from a JSON object. It keeps the first error.
type writer struct {
	out    []byte
	object *jsonl.Node
	known  []string // the keys that were asked for
	err    error
}

// build has fill write the fields, and then refuses any key that it has not asked for.
func build(object *jsonl.Node, fill func(w *writer)) ([]byte, error) {
	if err := object.Expect(jsonl.Object); err != nil {
		return nil, err
	}
	w := &writer{object: object}
	fill(w)
	for _, member := range object.Children {
		if !slices.Contains(w.known, member.Key) {
			return nil, jsonl.InField(member.Key, fmt.Errorf("it is unknown; the fields here are %s", strings.Join(w.known, ", ")))
		}
	}
	return w.out, w.err
}

// member calls write if the object has that key.
func (w *writer) member(key string, write func(n *jsonl.Node) error) {
	w.known = append(w.known, key)
	if n := w.object.Member(key); n != nil && w.err == nil {
		w.err = jsonl.InField(key, write(n))
	}
}

// encoder returns the content of a field with a length.
type encoder func(n *jsonl.Node) ([]byte, error)

func (w *writer) varint(number protowire.Number, value uint64) {
	w.out = protowire.AppendVarint(protowire.AppendTag(w.out, number, protowire.VarintType), value)
}

func (w *writer) nested(number protowire.Number, n *jsonl.Node, encode encoder) error {
	content, err := encode(n)
	w.out = protowire.AppendBytes(protowire.AppendTag(w.out, number, protowire.BytesType), content)
	return err
}

func eachElement(list *jsonl.Node, visit func(i int, n *jsonl.Node) error) error {
	if err := list.Expect(jsonl.Array); err != nil {
		return err
	}
	for i := range list.Children {
		if err := visit(i, &list.Children[i]); err != nil {
			return jsonl.InElement(i, err)
		}
	}
	return nil
}

func (w *writer) repeated(key string, number protowire.Number, encode encoder) {
	w.member(key, func(list *jsonl.Node) error {
		return eachElement(list, func(_ int, n *jsonl.Node) error { return w.nested(number, n, encode) })
	})
}

func (w *writer) plain(fields []plainField) {
	for _, f := range fields {
		w.member(f.key, func(n *jsonl.Node) error {
			if f.of == typeBytes {
				return w.nested(f.number, n, (*jsonl.Node).Base64)
			}
			return w.scalar(f.number-protowire.Number(f.of.slot()), f.of, n)
		})
	}
}

// dataType writes the object's type. Without one, it returns what the value suggests, and writes that if asked.
func (w *writer) dataType(number protowire.Number, writeGuess bool) (t dataType) {
	w.member("type", func(n *jsonl.Node) (err error) {
		t, err = typeNamed(n)
		return err
	})
	given := t != 0
	if value := w.object.Member("value"); !given && value != nil {
		t = guessType(value)
	}
	if given || t != 0 && writeGuess {
		w.varint(number, uint64(t))
	}
	return t
}

func typeNamed(n *jsonl.Node) (dataType, error) {
	if n.Kind == jsonl.Number {
		number, err := n.Uint(32)
		return dataType(number), err
	}
	i := slices.IndexFunc(typeNames[:], func(name string) bool { return strings.EqualFold(name, n.Text) })
	if i < 0 {
		return 0, fmt.Errorf("%.40q is no Sparkplug type, such as Int32, Double, Boolean or String", n.Text)
	}
	return dataType(i), nil
}

func guessType(value *jsonl.Node) dataType {
	_, notSigned := value.Int(64)
	switch {
	case value.IsInteger() && notSigned == nil:
		return typeInt64
	case value.IsInteger():
		return typeUInt64
	case value.Kind == jsonl.Number:
		return typeDouble
	case value.Kind == jsonl.Boolean:
		return typeBoolean
	case value.Kind == jsonl.String:
		return typeString
	case value.Member("rows") != nil:
		return typeDataSet
	case value.Member("metrics") != nil:
		return typeTemplate
	}
	return 0
}

var errNoType = errors.New("it needs a type that can hold it")

// Encode appends JSON as a payload.
func (c *Codec) Encode(dst []byte, m *packet.Message) ([]byte, error) {
	root, err := jsonl.Parse(m.Payload)
	if err != nil {
		return nil, err
	}
	if addressOf(m.Topic).isState() {
		return jsonl.AppendCompact(dst, m.Payload)
	}
	payload, err := build(root, func(w *writer) {
		w.plain(payloadHead[:1]) // so that the fields are in the order of their numbers
		w.repeated("metrics", payloadMetrics, encodeMetric)
		w.plain(payloadHead[1:])
	})
	return append(dst, payload...), err
}

func encodeMetric(metric *jsonl.Node) ([]byte, error) {
	return build(metric, func(w *writer) {
		w.plain(metricHead)
		t := w.dataType(metricType, metric.Member("name") != nil) // an alias alone has its type from a birth
		w.plain(metricFlags)
		w.member("metadata", func(n *jsonl.Node) error { return w.nested(metricMetadata, n, encodeMetadata) })
		w.member("properties", func(n *jsonl.Node) error { return w.nested(metricProperties, n, encodePropertySet) })
		w.member("value", func(n *jsonl.Node) error {
			switch {
			case n.Kind == jsonl.Null:
				w.varint(metricNull, 1)
				return nil
			case t == typeBytes, t == typeFile:
				return w.inSlot(metricValue, slotBytes, n, (*jsonl.Node).Base64)
			case t.isArray():
				return w.inSlot(metricValue, slotBytes, n, t.element().encodeArray)
			case t == typeDataSet:
				return w.inSlot(metricValue, slotDataSet, n, encodeDataSet)
			case t == typeTemplate:
				return w.inSlot(metricValue, slotTemplate, n, encodeTemplate)
			}
			return w.scalar(metricValue, t, n)
		})
	})
}

func (w *writer) inSlot(first protowire.Number, s slot, n *jsonl.Node, encode encoder) error {
	return w.nested(first+protowire.Number(s), n, encode)
}

func encodeMetadata(about *jsonl.Node) ([]byte, error) {
	return build(about, func(w *writer) { w.plain(metadata) })
}
