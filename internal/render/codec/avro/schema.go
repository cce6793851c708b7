// Package avro turns Avro data into plain JSON and back. It reads a datum straight into
// JSON, which keeps the order of a record's fields and bounds what a payload can claim.
package avro

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mqtk/internal/exit"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/textfile"
)

// Schema is an Avro type. A logical type counts as the type beneath it.
type Schema struct {
	kind     string // a primitive's name, or record, enum, fixed, array, map or union
	name     string // in full, for the first three of those
	fields   []field
	symbols  []string
	size     int
	item     *Schema // of an array or a map
	branches []*Schema
}

type field struct {
	name     string
	schema   *Schema
	fallback *jsonl.Node // its default, or nil
}

var primitives = []string{"null", "boolean", "int", "long", "float", "double", "bytes", "string"}

// Load reads a schema file.
func Load(path string) (*Schema, error) {
	const largestFile = 16 << 20
	text, err := textfile.ReadFile(path, largestFile)
	if err == nil {
		text, err = textfile.Decode(text)
	}
	if err != nil {
		return nil, exit.Unreadable(path, err)
	}
	schema, err := Parse(text)
	if err != nil {
		return nil, exit.Usage.Errorf("bad schema in %s: %w", path, err)
	}
	return schema, nil
}

// Parse reads a schema. Its error has the line at fault.
func Parse(text []byte) (*Schema, error) {
	root, err := jsonl.Parse(text)
	if err != nil {
		return nil, jsonl.WithLine(err, text, 1)
	}
	p := parser{named: map[string]*Schema{}, lines: root.Lines(text)}
	return p.parse(root, "")
}

type parser struct {
	named map[string]*Schema
	lines map[*jsonl.Node]int
}

func (p *parser) errorAt(n *jsonl.Node, format string, args ...any) error {
	return fmt.Errorf("line %d: %s", p.lines[n], fmt.Sprintf(format, args...))
}

// need returns a member that must be there, and of that kind unless it is [jsonl.Null].
func (p *parser) need(n *jsonl.Node, key string, kind jsonl.Kind) (*jsonl.Node, error) {
	member := n.Member(key)
	switch {
	case member == nil:
		return nil, p.errorAt(n, "%q is missing", key)
	case kind != jsonl.Null && member.Kind != kind:
		return nil, p.errorAt(member, "%q must be %v", key, kind)
	}
	return member, nil
}

func (p *parser) parse(n *jsonl.Node, namespace string) (*Schema, error) {
	switch n.Kind {
	case jsonl.String:
		if slices.Contains(primitives, n.Text) {
			return &Schema{kind: n.Text}, nil
		}
		if s := cmp.Or(p.named[qualify(n.Text, namespace)], p.named[n.Text]); s != nil {
			return s, nil
		}
		return nil, p.errorAt(n, "the type %q is unknown", n.Text)
	case jsonl.Array:
		return p.parseUnion(n, namespace)
	case jsonl.Object:
		return p.parseObject(n, namespace)
	default:
		return nil, p.errorAt(n, "a type cannot be %v", n.Kind)
	}
}

func (p *parser) parseMember(n *jsonl.Node, key, namespace string) (*Schema, error) {
	member, err := p.need(n, key, jsonl.Null)
	if err != nil {
		return nil, err
	}
	return p.parse(member, namespace)
}

func qualify(name, namespace string) string {
	if namespace == "" || strings.Contains(name, ".") {
		return name
	}
	return namespace + "." + name
}

func (p *parser) parseUnion(n *jsonl.Node, namespace string) (*Schema, error) {
	s := &Schema{kind: "union"}
	for i := range n.Children {
		branch, err := p.parse(&n.Children[i], namespace)
		if err != nil {
			return nil, err
		}
		s.branches = append(s.branches, branch)
	}
	return s, nil
}

func (p *parser) parseObject(n *jsonl.Node, namespace string) (*Schema, error) {
	kind, err := p.need(n, "type", jsonl.Null)
	if err != nil {
		return nil, err
	}
	s := &Schema{kind: kind.Text}
	switch s.kind {
	case "array":
		s.item, err = p.parseMember(n, "items", namespace)
	case "map":
		s.item, err = p.parseMember(n, "values", namespace)
	case "record", "enum", "fixed":
		err = p.parseNamed(s, n, namespace)
	default:
		return p.parse(kind, namespace)
	}
	return s, err
}

func (p *parser) parseNamed(s *Schema, n *jsonl.Node, namespace string) error {
	name, err := p.need(n, "name", jsonl.String)
	if err != nil {
		return err
	}
	if own := n.Member("namespace"); own != nil && own.Kind == jsonl.String {
		namespace = own.Text
	}
	s.name = qualify(name.Text, namespace)
	if p.named[s.name] != nil {
		return p.errorAt(name, "%s is defined twice", s.name)
	}
	p.named[s.name] = s

	switch s.kind {
	case "record":
		return p.parseFields(s, n, s.name[:max(0, strings.LastIndexByte(s.name, '.'))])
	case "enum":
		symbols, err := p.need(n, "symbols", jsonl.Array)
		if err != nil {
			return err
		}
		for _, symbol := range symbols.Children {
			s.symbols = append(s.symbols, symbol.Text)
		}
		return nil
	}
	given, err := p.need(n, "size", jsonl.Number)
	if err != nil {
		return err
	}
	size, err := given.Uint(28)
	if err != nil {
		return p.errorAt(given, "bad size: %v", err)
	}
	s.size = int(size)
	return nil
}

func (p *parser) parseFields(s *Schema, n *jsonl.Node, namespace string) error {
	fields, err := p.need(n, "fields", jsonl.Array)
	if err != nil {
		return err
	}
	for i := range fields.Children {
		entry := &fields.Children[i]
		name, err := p.need(entry, "name", jsonl.String)
		if err != nil {
			return err
		}
		schema, err := p.parseMember(entry, "type", namespace)
		if err != nil {
			return err
		}
		s.fields = append(s.fields, field{name.Text, schema, entry.Member("default")})
	}
	return nil
}
