package protobuf

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

// Typed is the codec of one message type. It writes its own JSON, since protojson quotes 64-bit integers.
type Typed struct {
	descriptor protoreflect.MessageDescriptor
	types      *dynamicpb.Types
	warn       func(kind, text, hint string)

	lacking  protoreflect.MessageDescriptor // that lacks a field of the current message
	number   protowire.Number               // of that field
	anyDepth int

	decoded *dynamicpb.Message // the last one
	fields  map[protoreflect.MessageDescriptor][]knownField
}

// knownField keeps an answer that the schema's compiler works out anew each time.
type knownField struct {
	descriptor  protoreflect.FieldDescriptor
	hasPresence bool
}

func (t *Typed) fieldsOf(descriptor protoreflect.MessageDescriptor) []knownField {
	fields, known := t.fields[descriptor]
	if known {
		return fields
	}
	for i := range descriptor.Fields().Len() {
		field := descriptor.Fields().Get(i)
		fields = append(fields, knownField{field, field.HasPresence()})
	}
	if t.fields == nil {
		t.fields = map[protoreflect.MessageDescriptor][]knownField{}
	}
	t.fields[descriptor] = fields
	return fields
}

// emptyMessage clears the last message, since making one costs as much as filling it.
func (t *Typed) emptyMessage() *dynamicpb.Message {
	if t.decoded == nil || t.descriptor.ExtensionRanges().Len() > 0 {
		t.decoded = dynamicpb.NewMessage(t.descriptor)
	}
	for _, field := range t.fieldsOf(t.descriptor) {
		t.decoded.Clear(field.descriptor)
	}
	t.decoded.SetUnknown(nil)
	return t.decoded
}

// Decode appends a message as JSON.
func (t *Typed) Decode(dst []byte, m *packet.Message) ([]byte, error) {
	message := t.emptyMessage()
	options := proto.UnmarshalOptions{Merge: true, AllowPartial: true, RecursionLimit: jsonl.MaxDepth / 2, Resolver: t.types}
	if err := options.Unmarshal(m.Payload, message); err != nil {
		return nil, fmt.Errorf("it is not a %s: %s", t.descriptor.FullName(), plain(err))
	}

	t.lacking = nil
	dst = t.appendMessage(dst, message)
	if t.lacking != nil {
		t.warn("protobuf "+string(t.descriptor.FullName()),
			fmt.Sprintf("a message on %q has a field %d that %s lacks, or has with another type; it is left out", m.Topic, t.number, t.lacking.FullName()),
			"the type is probably wrong, or the schema is old; --decode protobuf without --proto shows every field")
	}
	return dst, nil
}

// Encode appends JSON as a message.
func (t *Typed) Encode(dst []byte, m *packet.Message) ([]byte, error) {
	if _, err := jsonl.Parse(m.Payload); err != nil {
		return nil, err
	}
	message := dynamicpb.NewMessage(t.descriptor)
	if err := (protojson.UnmarshalOptions{Resolver: t.types}).Unmarshal(m.Payload, message); err != nil {
		return nil, t.explainMisfit(m.Payload, err)
	}
	return proto.MarshalOptions{Deterministic: true}.MarshalAppend(dst, message)
}

// explainMisfit names the field as it was written. protojson often gives only a column.
func (t *Typed) explainMisfit(document []byte, err error) error {
	place := regexp.MustCompile(`\(line (\d+):(\d+)\):?`)
	cause := strings.Join(strings.Fields(place.ReplaceAllString(plain(err), "")), " ")
	misfit := fmt.Errorf("it does not fit %s: %s", t.descriptor.FullName(), cause)
	at := place.FindStringSubmatch(err.Error())
	if at == nil || strings.Contains(cause, "unknown field") {
		return misfit
	}

	line, _ := strconv.Atoi(at[1])
	column, _ := strconv.Atoi(at[2])
	lines := strings.SplitAfter(string(document), "\n")
	line = min(line, len(lines))
	last := []rune(lines[line-1])
	before := strings.Join(lines[:line-1], "") + string(last[:min(column-1, len(last))])
	keys := regexp.MustCompile(`"([^"]*)"\s*:`).FindAllStringSubmatch(before, -1)
	if len(keys) == 0 {
		return misfit
	}
	return jsonl.InField(keys[len(keys)-1][1], misfit)
}

// plain leaves out the library's prefix, in which the space varies on purpose.
func plain(err error) string {
	return strings.TrimSpace(strings.TrimPrefix(err.Error(), "proto:"))
}

func (t *Typed) appendMessage(dst []byte, m protoreflect.Message) []byte {
	descriptor := m.Descriptor()
	if unknown := m.GetUnknown(); len(unknown) > 0 {
		t.lacking = descriptor
		t.number, _, _ = protowire.ConsumeTag(unknown)
	}
	if descriptor.FullName().Parent() == "google.protobuf" {
		if special, ok := t.appendWellKnown(dst, m); ok {
			return special
		}
	}

	dst = append(dst, '{')
	for _, known := range t.fieldsOf(descriptor) {
		if field := known.descriptor; !known.hasPresence || m.Has(field) {
			dst = t.appendField(jsonl.AppendKey(dst, field.TextName()), field, m.Get(field))
		}
	}
	if descriptor.ExtensionRanges().Len() > 0 {
		dst = t.appendExtensions(dst, m)
	}
	return append(dst, '}')
}

func (t *Typed) appendExtensions(dst []byte, m protoreflect.Message) []byte {
	var extensions []protoreflect.FieldDescriptor
	for field := range m.Range {
		if field.IsExtension() {
			extensions = append(extensions, field)
		}
	}
	slices.SortFunc(extensions, func(a, b protoreflect.FieldDescriptor) int { return cmp.Compare(a.Number(), b.Number()) })
	for _, field := range extensions {
		dst = t.appendField(jsonl.AppendKey(dst, field.TextName()), field, m.Get(field))
	}
	return dst
}

// appendWellKnown writes one of Google's types in its special form, such as RFC 3339 for a Timestamp.
func (t *Typed) appendWellKnown(dst []byte, m protoreflect.Message) (_ []byte, ok bool) {
	if m.Descriptor().ParentFile().Path() == "google/protobuf/wrappers.proto" {
		field := m.Descriptor().Fields().Get(0)
		return t.appendValue(dst, field, m.Get(field)), true
	}
	if m.Descriptor().Name() == "Any" {
		return t.appendAny(dst, m)
	}
	text, err := protojson.MarshalOptions{UseProtoNames: true, Resolver: t.types}.Marshal(m.Interface())
	if err != nil {
		return nil, false
	}
	dst, err = jsonl.AppendCompact(dst, text)
	return dst, err == nil
}

func (t *Typed) appendField(dst []byte, field protoreflect.FieldDescriptor, value protoreflect.Value) []byte {
	switch {
	case field.IsMap():
		return t.appendMap(dst, field.MapValue(), value.Map())
	case !field.IsList():
		return t.appendValue(dst, field, value)
	}
	dst = append(dst, '[')
	for i := range value.List().Len() {
		dst = t.appendValue(jsonl.AppendComma(dst), field, value.List().Get(i))
	}
	return append(dst, ']')
}

func (t *Typed) appendMap(dst []byte, valueField protoreflect.FieldDescriptor, entries protoreflect.Map) []byte {
	var keys []protoreflect.MapKey
	for key := range entries.Range {
		keys = append(keys, key)
	}
	slices.SortFunc(keys, func(a, b protoreflect.MapKey) int { return cmp.Compare(a.String(), b.String()) })
	dst = append(dst, '{')
	for _, key := range keys {
		dst = t.appendValue(jsonl.AppendKey(dst, key.String()), valueField, entries.Get(key))
	}
	return append(dst, '}')
}

func (t *Typed) appendValue(dst []byte, field protoreflect.FieldDescriptor, value protoreflect.Value) []byte {
	switch field.Kind() {
	case protoreflect.BoolKind:
		return strconv.AppendBool(dst, value.Bool())
	case protoreflect.StringKind:
		return jsonl.AppendString(dst, []byte(value.String()))
	case protoreflect.BytesKind:
		return jsonl.AppendBase64(dst, value.Bytes())
	case protoreflect.FloatKind:
		return appendFloat(dst, value.Float(), 32)
	case protoreflect.DoubleKind:
		return appendFloat(dst, value.Float(), 64)
	case protoreflect.Uint32Kind, protoreflect.Uint64Kind, protoreflect.Fixed32Kind, protoreflect.Fixed64Kind:
		return strconv.AppendUint(dst, value.Uint(), 10)
	case protoreflect.MessageKind, protoreflect.GroupKind:
		return t.appendMessage(dst, value.Message())
	case protoreflect.EnumKind:
		if named := field.Enum().Values().ByNumber(value.Enum()); named != nil {
			return jsonl.AppendString(dst, []byte(named.Name()))
		}
		return strconv.AppendInt(dst, int64(value.Enum()), 10)
	default:
		return strconv.AppendInt(dst, value.Int(), 10)
	}
}

// appendFloat writes what JSON has no number for as protobuf's own JSON does, so that it can be encoded again.
func appendFloat(dst []byte, f float64, bits int) []byte {
	switch {
	case math.IsNaN(f):
		return append(dst, `"NaN"`...)
	case math.IsInf(f, 1):
		return append(dst, `"Infinity"`...)
	case math.IsInf(f, -1):
		return append(dst, `"-Infinity"`...)
	}
	return jsonl.AppendFloat(dst, f, bits)
}

// appendAny writes the message inside, with its "@type", if the schema has that type.
func (t *Typed) appendAny(dst []byte, m protoreflect.Message) (_ []byte, ok bool) {
	const mostNested = 2 // each brings a depth of its own
	url := m.Get(m.Descriptor().Fields().ByName("type_url")).String()
	inner, err := t.types.FindMessageByURL(url)
	if err != nil || t.anyDepth == mostNested {
		return nil, false
	}
	message := inner.New()
	options := proto.UnmarshalOptions{AllowPartial: true, RecursionLimit: jsonl.MaxDepth / 10, Resolver: t.types}
	if options.Unmarshal(m.Get(m.Descriptor().Fields().ByName("value")).Bytes(), message.Interface()) != nil {
		return nil, false
	}

	t.anyDepth++
	body := t.appendMessage(nil, message)
	t.anyDepth--
	dst = jsonl.AppendString(append(dst, `{"@type":`...), []byte(url))
	switch {
	case inner.Descriptor().FullName().Parent() == "google.protobuf":
		return fmt.Appendf(dst, `,"value":%s}`, body), true
	case len(body) == len("{}"):
		return append(dst, '}'), true
	}
	return append(append(dst, ','), body[1:]...), true
}
