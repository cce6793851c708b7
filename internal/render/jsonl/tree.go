package jsonl

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Kind is the type of a JSON value.
type Kind byte

// The kinds.
const (
	Null Kind = iota
	Boolean
	Number
	String
	Array
	Object
)

func (k Kind) String() string {
	return [...]string{"null", "true or false", "a number", "a string", "a list", "an object"}[k]
}

// Node is a JSON value for an encoder to walk. Keys keep their order, and numbers their digits.
type Node struct {
	Kind     Kind
	Key      string // in the object that holds it
	Text     string // a string's content, or the JSON of a number or Boolean
	Children []Node
}

// Parse reads one JSON document.
func Parse(document []byte) (*Node, error) {
	compact, err := AppendCompact(nil, document)
	if err != nil {
		return nil, fmt.Errorf("it is not JSON: %w", err)
	}
	root, _ := parseNode(compact)
	return &root, nil
}

// parseNode reads the start of text that is valid and compact.
func parseNode(text []byte) (n Node, rest []byte) {
	switch text[0] {
	case '{', '[':
		return parseContainer(text)
	case '"':
		end := scalarLength(text)
		content, _ := unquote(text[:end]) // AppendCompact has checked it
		return Node{Kind: String, Text: string(content)}, text[end:]
	case 'n':
		n.Kind = Null
	case 't', 'f':
		n.Kind = Boolean
	default:
		n.Kind = Number
	}
	end := scalarLength(text)
	n.Text = string(text[:end])
	return n, text[end:]
}

func parseContainer(text []byte) (n Node, rest []byte) {
	n.Kind = Array
	if text[0] == '{' {
		n.Kind = Object
	}
	for rest = text[1:]; rest[0] != ']' && rest[0] != '}'; rest = bytes.TrimPrefix(rest, []byte{','}) {
		var key, child Node
		if n.Kind == Object {
			key, rest = parseNode(rest)
			rest = rest[len(":"):]
		}
		child, rest = parseNode(rest)
		child.Key = key.Text
		n.Children = append(n.Children, child)
	}
	return n, rest[1:]
}

// Member returns nil if there is none with that key.
func (n *Node) Member(key string) *Node {
	for i := range n.Children {
		if n.Kind == Object && n.Children[i].Key == key {
			return &n.Children[i]
		}
	}
	return nil
}

// Expect returns an error unless the value is of that kind.
func (n *Node) Expect(kind Kind) error {
	if n.Kind != kind {
		return fmt.Errorf("it must be %v, not %v", kind, n.Kind)
	}
	return nil
}

// IsInteger reports a number that is written with neither a fraction nor an exponent.
func (n *Node) IsInteger() bool { return n.Kind == Number && !strings.ContainsAny(n.Text, ".eE") }

// digits is the text of a whole number, which may have been written as 3.0 or 1e3.
func (n *Node) digits() string {
	f, err := strconv.ParseFloat(n.Text, 64)
	if n.IsInteger() || err != nil || math.Abs(f) > 1<<53 {
		return n.Text
	}
	return strconv.FormatFloat(f, 'f', -1, 64)
}

// Int reads a whole number that fits so many bits.
func (n *Node) Int(bits int) (int64, error) {
	if err := n.Expect(Number); err != nil {
		return 0, err
	}
	value, err := strconv.ParseInt(n.digits(), 10, bits)
	if err != nil {
		return 0, fmt.Errorf("%.40s is not a whole number of %d bits", n.Text, bits)
	}
	return value, nil
}

// Uint is [Node.Int] for a number without a sign.
func (n *Node) Uint(bits int) (uint64, error) {
	if err := n.Expect(Number); err != nil {
		return 0, err
	}
	value, err := strconv.ParseUint(n.digits(), 10, bits)
	if err != nil {
		return 0, fmt.Errorf("%.40s is not a whole number of %d bits without a sign", n.Text, bits)
	}
	return value, nil
}

// Float reads a number that fits a float of so many bits.
func (n *Node) Float(bits int) (float64, error) {
	if err := n.Expect(Number); err != nil {
		return 0, err
	}
	value, err := strconv.ParseFloat(n.Text, bits)
	if err != nil {
		return 0, fmt.Errorf("%.40s is too large for a float of %d bits", n.Text, bits)
	}
	return value, nil
}

// FloatOrNaN is [Node.Float] for a place that cannot hold null, where that stands for NaN as it does in [AppendFloat].
func (n *Node) FloatOrNaN(bits int) (float64, error) {
	if n.Kind == Null {
		return math.NaN(), nil
	}
	return n.Float(bits)
}

// Base64 reads a string of base64.
func (n *Node) Base64() ([]byte, error) {
	data, err := base64.StdEncoding.DecodeString(n.Text)
	if n.Kind != String || err != nil {
		return nil, errors.New("it must be a string of base64")
	}
	return data, nil
}

// FieldError is a value that does not fit, and the way to it.
type FieldError struct {
	Path string
	Err  error
}

func (e *FieldError) Error() string {
	return fmt.Sprintf("field %s: %v", strings.TrimPrefix(e.Path, "."), e.Err)
}

// InField says that an error, if there is one, lies in the member with this key.
func InField(key string, err error) error { return within("."+key, err) }

// InElement says that an error, if there is one, lies in the element with this index.
func InElement(index int, err error) error {
	if err == nil {
		return nil
	}
	return within(fmt.Sprintf("[%d]", index), err)
}

func within(step string, err error) error {
	if inner, ok := errors.AsType[*FieldError](err); ok {
		return &FieldError{step + inner.Path, inner.Err}
	}
	if err == nil {
		return nil
	}
	return &FieldError{step, err}
}

// Lines returns the line on which each value starts, given the document that n was parsed from.
func (n *Node) Lines(document []byte) map[*Node]int {
	lines := map[*Node]int{}
	tokens := json.NewDecoder(bytes.NewReader(document))
	tokens.UseNumber()
	line := 1
	next := func() {
		start := tokens.InputOffset()
		_, _ = tokens.Token() // it was parsed before
		line += bytes.Count(document[start:tokens.InputOffset()], []byte{'\n'})
	}

	var visit func(*Node)
	visit = func(n *Node) {
		next()
		lines[n] = line
		for i := range n.Children {
			if n.Kind == Object {
				next() // the key
			}
			visit(&n.Children[i])
		}
		if n.Kind == Array || n.Kind == Object {
			next()
		}
	}
	visit(n)
	return lines
}
