package yamlfile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/spelling"
)

// Node is a value in a file, and its place there.
type Node struct {
	source     *source
	key, value *yaml.Node
	line       int
	label      string // what errors call it
}

// Key is the key of an entry of a mapping, and otherwise "".
func (n Node) Key() string {
	if n.key == nil {
		return ""
	}
	return n.key.Value
}

// Line counts from 1. An entry of a mapping has the line of its key.
func (n Node) Line() int { return n.line }

// Place is FILE:LINE.
func (n Node) Place() string { return fmt.Sprintf("%s:%d", n.source.name, n.line) }

// Blank reports whether nothing was written, not even quotes.
func (n Node) Blank() bool { return isBlank(n.value) }

// Errorf returns an error at the node's line.
func (n Node) Errorf(format string, args ...any) *exit.Error {
	return n.source.errorf(n.line, format, args...)
}

// Text returns a scalar as it was written: 0123, no and null are that text.
func (n Node) Text() (string, error) {
	if err := n.expect(yaml.ScalarNode, "a single value"); err != nil {
		return "", err
	}
	return n.value.Value, nil
}

// Set hands a scalar to the parser of a flag's value.
func (n Node) Set(set func(string) error) error {
	text, err := n.Text()
	if err != nil {
		return err
	}
	if err := set(text); err != nil {
		return n.Errorf("%s: %w", n.label, err)
	}
	return nil
}

// List returns the items of a list.
func (n Node) List() ([]Node, error) {
	if err := n.expect(yaml.SequenceNode, "a list"); err != nil {
		return nil, err
	}
	items, label := make([]Node, len(n.value.Content)), "an item of "+n.label
	for i, item := range n.value.Content {
		items[i] = Node{source: n.source, value: resolve(item), line: item.Line, label: label}
	}
	return items, nil
}

// IsList reports whether the value is a list.
func (n Node) IsList() bool { return n.value.Kind == yaml.SequenceNode }

// OneOrMany returns the items of a list, or else the node itself.
func (n Node) OneOrMany() ([]Node, error) {
	if n.IsList() {
		return n.List()
	}
	return []Node{n}, nil
}

// Mapping is entries in the order written, followed by those that << adds.
type Mapping []Node

// Get returns the first entry that has one of the keys.
func (m Mapping) Get(keys ...string) (entry Node, found bool) {
	if i := slices.IndexFunc(m, func(n Node) bool { return slices.Contains(keys, n.Key()) }); i >= 0 {
		return m[i], true
	}
	return Node{}, false
}

// Entries returns a mapping whose keys the user chooses.
func (n Node) Entries() (Mapping, error) { return n.appendEntries(nil, map[string]bool{}) }

func (n Node) appendEntries(entries Mapping, taken map[string]bool) (_ Mapping, err error) {
	if err := n.expect(yaml.MappingNode, "keys with values"); err != nil {
		return nil, err
	}
	var merged []Node
	for pair := range slices.Chunk(n.value.Content, 2) {
		key := resolve(pair[0])
		entry := Node{source: n.source, key: key, value: resolve(pair[1]), line: pair[0].Line, label: output.Escape(key.Value)}
		if key.Tag == "!!merge" {
			merged, err = entry.OneOrMany()
			if err != nil {
				return nil, err
			}
		} else if !taken[key.Value] {
			entries, taken[key.Value] = append(entries, entry), true
		}
	}
	for _, other := range merged {
		entries, err = other.appendEntries(entries, taken)
		if err != nil {
			return nil, err
		}
	}
	return entries, nil
}

// Field is a key that a mapping may have.
type Field struct {
	Key string
	// Set reads the value, which must be a scalar. Without it, the caller reads the entry.
	Set func(string) error
}

// Fields returns a mapping that has no keys but these, and sets their values.
func (n Node) Fields(fields ...Field) (Mapping, error) {
	entries, err := n.Entries()
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		i := slices.IndexFunc(fields, func(f Field) bool { return f.Key == entry.Key() })
		if i < 0 {
			return nil, entry.unknownKey(fields)
		}
		if set := fields[i].Set; set != nil {
			if err := entry.Set(set); err != nil {
				return nil, err
			}
		}
	}
	return entries, nil
}

func (n Node) unknownKey(fields []Field) error {
	var known []string
	for _, f := range fields {
		known = append(known, f.Key)
	}
	name := mention(n.key, n.value)
	err := n.Errorf("unknown key%s", name)
	switch near := spelling.Nearest(n.Key(), known); {
	case strings.ContainsAny(n.Key(), ":="):
		return err.WithHint(colonHint)
	case near != "":
		return err.WithHint("did you mean " + near + "?")
	case name == "" && isBlank(n.value):
		return err.WithHint(quoteHint("has a comma") + "; the keys here are " + output.And(known))
	}
	return err.WithHint("the keys here are " + output.And(known))
}

// mention quotes a key for an error, unless it may be a piece of a value, as
// in {password:abc} and {password: abc,def}.
func mention(key, value *yaml.Node) string {
	if isBlank(value) || len(key.Value) > 64 || strings.ContainsAny(key.Value, ":=") {
		return ""
	}
	return fmt.Sprintf(" %q", key.Value)
}

func (n Node) expect(kind yaml.Kind, what string) error {
	if isBlank(n.value) {
		err := n.Errorf("%s has no value", n.label)
		if regexp.MustCompile(`[:-]\s+#`).MatchString(n.source.line(n.line)) {
			return err.WithHint(hashHint)
		}
		if n.value.Anchor != "" {
			return err.WithHint(quoteHint("starts with &"))
		}
		return err
	}
	if n.value.Kind == kind {
		return nil
	}
	err := n.Errorf("%s must be %s", n.label, what)
	switch {
	case kind == yaml.ScalarNode && n.value.Style&yaml.FlowStyle != 0:
		return err.WithHint(braceHint)
	case kind == yaml.SequenceNode:
		return err.WithHint(`start each item with "- "`)
	case kind == yaml.MappingNode && n.value.Kind == yaml.ScalarNode:
		return err.WithHint(colonHint)
	}
	return err
}

// isBlank reports whether nothing was written, not even quotes.
func isBlank(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Value == "" && n.Style == 0 }

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}
