// Package yamlfile reads the YAML files that users write. A fault in one is an
// [exit.Usage] error of the form FILE:LINE: cause. No error repeats a value,
// since a file may hold passwords.
package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"gopkg.in/yaml.v3"

	"mqtk/internal/exit"
	"mqtk/internal/textfile"
)

const (
	mebibyte = 1 << 20
	// maxSize is of the file as it was saved, and maxExpanded with every alias written out.
	maxSize     = 1 * mebibyte
	maxExpanded = 4 * mebibyte
)

// source is a file's text, with \n for every line end.
type source struct{ name, text string }

// Load reads a file, and returns its top node.
func Load(path string) (Node, error) {
	data, err := textfile.ReadFile(path, maxSize)
	// A file that is too large goes on to Parse, which names the line where the limit was passed.
	if err != nil && len(data) <= maxSize {
		return Node{}, exit.Unreadable(path, err)
	}
	return Parse(path, data)
}

// Parse is [Load] for bytes at hand. A file with nothing in it is an empty mapping.
func Parse(name string, data []byte) (Node, error) {
	s := &source{name: name}
	if len(data) > maxSize {
		return Node{}, s.errorf(1+bytes.Count(data[:maxSize], []byte{'\n'}), "the file is larger than the limit of %d MiB", maxSize/mebibyte)
	}
	data, err := textfile.Decode(data)
	if err != nil {
		return Node{}, s.errorf(1, "%w", err)
	}
	s.text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
	documents, err := parseDocuments(s.text)
	switch {
	case err != nil:
		return Node{}, s.syntaxError()
	case len(documents) == 0:
		return Node{source: s, value: &yaml.Node{Kind: yaml.MappingNode}, line: 1, label: "the file"}, nil
	case len(documents) > 1:
		return Node{}, s.errorf(documents[1].Line, "a second document starts here, and the file may hold only one").WithHint("remove the ---, or split the file")
	}
	top := documents[0].Content[0]
	if err := (&survey{source: s, sizes: map[*yaml.Node]int{}}).visit(top); err != nil {
		return Node{}, err
	}
	return Node{source: s, value: top, line: top.Line, label: "the file"}, nil
}

// parseDocuments returns the first two that hold anything.
func parseDocuments(text string) (documents []*yaml.Node, err error) {
	for decoder := yaml.NewDecoder(strings.NewReader(text)); len(documents) < 2; {
		document := new(yaml.Node)
		if err := decoder.Decode(document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if len(document.Content) > 0 && !isBlank(document.Content[0]) {
			documents = append(documents, document)
		}
	}
	return documents, nil
}

func (s *source) errorf(line int, format string, args ...any) *exit.Error {
	return exit.Usage.Errorf("%s:%d: %w", s.name, line, fmt.Errorf(format, args...))
}

// line returns the text of a line, counted from 1.
func (s *source) line(number int) string {
	for text := range strings.Lines(s.text) {
		number--
		if number == 0 {
			return strings.TrimSuffix(text, "\n")
		}
	}
	return ""
}

// survey goes over a document once, and refuses what is wrong whatever the keys mean.
type survey struct {
	*source
	size  int                // so far, with aliases written out
	sizes map[*yaml.Node]int // of the anchored nodes that have ended
}

func (s *survey) visit(n *yaml.Node) error {
	if n.Kind == yaml.AliasNode {
		size, ended := s.sizes[n.Alias]
		if !ended {
			return s.errorf(n.Line, "this alias is inside its own anchor, and so has no end")
		}
		s.size += size
		if s.size > maxExpanded {
			return s.errorf(n.Line, "aliases make the file larger than the limit of %d MiB", maxExpanded/mebibyte)
		}
		return nil
	}
	if n.Style&yaml.TaggedStyle != 0 && n.Tag != "!!str" {
		return s.errorf(n.Line, "YAML takes a word that starts with ! for a tag, which has no use here").WithHint(quoteHint("starts with !"))
	}
	before := s.size
	s.size += 1 + len(n.Value)
	for _, child := range n.Content {
		if err := s.visit(child); err != nil {
			return err
		}
	}
	if n.Anchor != "" {
		s.sizes[n] = s.size - before
	}
	if n.Kind == yaml.MappingNode {
		return s.checkKeys(n)
	}
	return nil
}

func (s *survey) checkKeys(mapping *yaml.Node) error {
	lines := map[string]int{}
	for i := 0; i < len(mapping.Content); i += 2 {
		line, key := mapping.Content[i].Line, resolve(mapping.Content[i])
		if key.Kind != yaml.ScalarNode {
			return s.errorf(line, "a key must be a word").WithHint(braceHint)
		}
		if first, taken := lines[key.Value]; taken {
			return s.errorf(line, "duplicate key%s, first on line %d", mention(key, mapping.Content[i+1]), first)
		}
		lines[key.Value] = line
	}
	return nil
}
