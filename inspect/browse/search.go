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
	next     int  // the number of the topic to look at
	behind   bool // some topics have not been looked at
}

func (s *search) set(text string) {
	s.text = text
	s.folded = appendFolded(nil, []byte(text))
	s.isFilter = topic.HasWildcard(text) && topic.CheckFilter(text) == nil
	s.number++
	s.next = 0
}

// searchedAtOnce keeps typing quick on a large tree. Each refresh looks at so many topics more.
const searchedAtOnce = 40_000

// advance looks at up to so many topics that have a new message, or that this search has not seen.
func (s *search) advance(w *world, most int) {
	s.behind = false
	if s.text == "" {
		return
	}
	for range w.topics {
		if most == 0 {
			s.behind = true
			return
		}
		s.next %= len(w.topics)
		if t := &w.topics[s.next]; t.searched != s.number {
			s.look(w, t)
			most--
		}
		s.next++
	}
}

func (s *search) look(w *world, t *topicState) {
	s.scratch = append(s.scratch[:0], t.node.Path()...)
	var matches bool
	if s.isFilter {
		matches = topic.Match(s.text, s.scratch)
	} else {
		last, _ := w.latest(t.node)
		matches = s.isIn(s.scratch) || s.isIn(last.shown())
	}
	t.searched = s.number
	t.found = 0
	if matches {
		t.found = s.number
	}
}

// matches goes by what [search.advance] has found.
func (s *search) matches(w *world, n *topictree.Node) bool {
	return n.IsTopic() && (s.text == "" || w.topics[n.Number()].found == s.number)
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
