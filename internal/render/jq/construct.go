package jq

import (
	"iter"
	"slices"
	"strings"

	"github.com/itchyny/gojq"

	"mqtk/internal/render/jsonl"
)

// collect runs nodes that must have one result each, and returns those off the stack. They are valid until the next push.
func (m *machine) collect(nodes []node, in []byte) (values [][]byte, ok bool) {
	base := len(m.values)
	for i, n := range nodes {
		if !n(in) || len(m.values) != base+i+1 {
			return nil, false
		}
	}
	values = m.values[base:]
	m.values = m.values[:base]
	return values, true
}

func (m *machine) array(elements node) node {
	return func(in []byte) bool {
		base := len(m.values)
		if !elements(in) {
			return false
		}
		start := len(m.text)
		m.text = append(m.text, '[')
		for _, value := range m.values[base:] {
			if len(m.text) > mostText {
				break
			}
			m.text = append(jsonl.AppendComma(m.text), value...)
		}
		m.text = append(m.text, ']')
		m.values = m.values[:base]
		return m.pushText(start)
	}
}

// object is for keys that are written out. One that is there twice is dealt with wherever the object is read.
func (m *machine) object(o *gojq.Object) node {
	var keys [][]byte
	var nodes []node
	for _, member := range o.KeyVals {
		key := member.Key
		switch {
		case member.KeyString != nil && member.KeyString.Queries == nil:
			key = member.KeyString.Str
		case key == "" || strings.HasPrefix(key, "$"):
			return nil
		}
		keys = append(keys, append(jsonl.AppendString(nil, []byte(key)), ':'))
		if member.Val == nil {
			nodes = append(nodes, m.follow(path{{key, byKey}}))
		} else {
			nodes = append(nodes, m.compile(member.Val))
		}
	}

	return func(in []byte) bool {
		values, ok := m.collect(nodes, in)
		start := len(m.text)
		m.text = append(m.text, '{')
		for i, value := range values {
			m.text = append(append(jsonl.AppendComma(m.text), keys[i]...), value...)
		}
		m.text = append(m.text, '}')
		return ok && m.pushText(start)
	}
}

// interpolation is for parts that are neither objects nor arrays.
func (m *machine) interpolation(parts []*gojq.Query) node {
	var nodes []node
	for _, part := range parts {
		nodes = append(nodes, m.compile(part))
	}
	return func(in []byte) bool {
		values, ok := m.collect(nodes, in)
		return ok && m.pushJoined(values...)
	}
}

// pushJoined pushes one string of values that are neither objects nor arrays.
func (m *machine) pushJoined(values ...[]byte) bool {
	start := len(m.text)
	m.text = append(m.text, '"')
	for _, value := range values {
		switch value[0] {
		case '{', '[':
			return false
		case '"':
			value = value[1 : len(value)-1]
		}
		m.text = append(m.text, value...)
	}
	m.text = append(m.text, '"')
	return m.pushText(start)
}

// members yields each key of an object, in its quotes, and its value.
func members(object []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for i := 1; i < len(object)-1; {
			colon, _ := skipString(object, i)
			end := skipValue(object, colon+1)
			if !yield(object[i:colon], object[colon+1:end]) {
				return
			}
			i = end + 1
		}
	}
}

func (m *machine) appendMember(key, value []byte) {
	m.text = append(append(append(jsonl.AppendComma(m.text), key...), ':'), value...)
}

// pushMerged adds two objects. As in [machine.object], a key may end up there twice.
func (m *machine) pushMerged(a, b []byte) bool {
	start := len(m.text)
	m.text = append(m.text, a[:len(a)-1]...)
	for key, value := range members(b) {
		m.appendMember(key, value)
	}
	m.text = append(m.text, '}')
	return m.pushText(start)
}

// deletion is del of keys that are written out, as in del(.a, .b). It returns nil for any other.
func (m *machine) deletion(paths *gojq.Query) node {
	keys, ok := appendKeys(nil, paths)
	if !ok {
		return nil
	}
	return func(in []byte) bool {
		if in[0] != '{' {
			return false
		}
		start := len(m.text)
		m.text = append(m.text, '{')
		for key, value := range members(in) {
			name, plain := plainText(key)
			if !plain {
				return false
			}
			if !slices.Contains(keys, string(name)) {
				m.appendMember(key, value)
			}
		}
		m.text = append(m.text, '}')
		return m.pushText(start)
	}
}

func appendKeys(keys []string, q *gojq.Query) (_ []string, ok bool) {
	switch t := q.Term; {
	case len(q.FuncDefs) > 0:
		return nil, false
	case q.Op == gojq.OpComma:
		keys, leftOK := appendKeys(keys, q.Left)
		keys, rightOK := appendKeys(keys, q.Right)
		return keys, leftOK && rightOK
	case t == nil || t.Type != gojq.TermTypeIndex || len(t.SuffixList) > 0 || t.Index.Name == "":
		return nil, false
	}
	return append(keys, q.Term.Index.Name), true
}
