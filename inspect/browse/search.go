package browse

import (
	"bytes"

	"mqtk/internal/topic"
	"mqtk/internal/topictree"
)

// search is text to find in topics and last payloads, or an MQTT filter. The zero value matches all.
type search struct {
	text     string
	folded   []byte
	isFilter bool
	number   uint32
	scratch  []byte
}

func (s *search) set(text string) {
	s.text = text
	s.folded = appendFolded(nil, []byte(text))
	s.isFilter = topic.HasWildcard(text) && topic.CheckFilter(text) == nil
	s.number++
}

// matches looks at a topic again only after a new message or a new search.
func (s *search) matches(w *world, n *topictree.Node) bool {
	if s.text == "" || !n.IsTopic() {
		return n.IsTopic()
	}
	t := &w.topics[n.Number()]
	if t.searched == s.number {
		return t.matches
	}

	t.searched = s.number
	s.scratch = append(s.scratch[:0], n.Path()...)
	if s.isFilter {
		t.matches = topic.Match(s.text, s.scratch)
		return t.matches
	}
	last, _ := w.latest(n)
	t.matches = s.isIn(s.scratch) || s.isIn(last.shown())
	return t.matches
}

// isIn ignores the case of the letters of ASCII.
func (s *search) isIn(text []byte) bool {
	first := s.folded[0]
	for _, start := range [...]byte{first, upper(first)} {
		for rest := text; ; rest = rest[1:] {
			i := bytes.IndexByte(rest, start)
			if i < 0 || len(rest)-i < len(s.folded) {
				break
			}
			rest = rest[i:]
			if s.starts(rest) {
				return true
			}
		}
	}
	return false
}

func (s *search) starts(text []byte) bool {
	for i, c := range s.folded {
		if lower(text[i]) != c {
			return false
		}
	}
	return true
}

func appendFolded(dst, text []byte) []byte {
	for _, c := range text {
		dst = append(dst, lower(c))
	}
	return dst
}

func lower(c byte) byte {
	if c >= 'A' && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

func upper(c byte) byte {
	if c >= 'a' && c <= 'z' {
		return c + 'A' - 'a'
	}
	return c
}

// within returns the topics of a branch that the search does not hide, by name.
func (s *search) within(w *world, n *topictree.Node, found []*topictree.Node) []*topictree.Node {
	if s.matches(w, n) {
		found = append(found, n)
	}
	for _, child := range n.ChildrenByName() {
		found = s.within(w, child, found)
	}
	return found
}
