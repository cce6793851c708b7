package jq

import (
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
