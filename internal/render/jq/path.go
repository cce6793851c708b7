package jq

import (
	"strconv"

	"github.com/itchyny/gojq"
)

// path is steps like .a.b[0]."c", which are followed on the bytes of a value.
type path []step

type step struct {
	key   string
	index int // byKey for a step into an object
}

const byKey = -1

func appendStep(p path, index *gojq.Index) (path, bool) {
	key := index.Str
	switch {
	case index.Name != "":
		return append(p, step{index.Name, byKey}), true
	case index.IsSlice:
		return nil, false
	case key == nil:
		term := index.Start.Term
		if term == nil || len(term.SuffixList) > 0 {
			return nil, false
		}
		if term.Type != gojq.TermTypeString {
			n, err := strconv.Atoi(term.Number)
			return append(p, step{index: n}), err == nil && n >= 0
		}
		key = term.Str
	}
	return append(p, step{key.Str, byKey}), key.Queries == nil
}

// absent stands in for the position of a value that is not there.
const absent = -1

var null = []byte("null")

// find returns the value at the path in JSON that is valid and compact. It gives up on a step
// into a value of the wrong type. isMessage says that the keys of the outermost object do not repeat.
func (p path) find(line []byte, isMessage bool) (value []byte, ok bool) {
	i := 0
	for _, s := range p {
		switch c := line[i]; {
		case c == '{' && s.index == byKey:
			i = findMember(line, i, s.key, isMessage && i == 0)
		case c == '[' && s.index != byKey:
			i = findElement(line, i, s.index)
		case c == 'n':
			i = absent
		default:
			return nil, false
		}
		if i == absent {
			return null, true
		}
	}
	return line[i:skipValue(line, i)], true
}

// findMember returns the position of the key's value in the object at start.
// Of a repeated key, the last one counts.
func findMember(line []byte, start int, key string, unique bool) int {
	found := absent
	for i := start; line[i] != '}' && line[i+1] == '"'; {
		end, escaped := skipString(line, i+1)
		name := line[i+2 : end-1]
		if escaped && unescape(string(name)) == key || !escaped && string(name) == key {
			found = end + 1
			if unique {
				break
			}
		}
		i = skipValue(line, end+1)
	}
	return found
}

func findElement(line []byte, i, index int) int {
	for ; line[i] != ']' && line[i+1] != ']'; index-- {
		if index == 0 {
			return i + 1
		}
		i = skipValue(line, i+1)
	}
	return absent
}

// skipValue returns the position after the value at i.
func skipValue(line []byte, i int) int {
	for depth := 0; ; {
		switch line[i] {
		case '"':
			i, _ = skipString(line, i)
		case '{', '[':
			i++
			depth++
		case '}', ']':
			i++
			depth--
		case ',', ':':
			i++
		default:
			i = skipWord(line, i)
		}
		if depth == 0 {
			return i
		}
	}
}

// skipString returns the position after the string at i, and whether it has an escape.
func skipString[T string | []byte](line T, i int) (end int, escaped bool) {
	for i++; line[i] != '"'; i++ {
		if line[i] == '\\' {
			i++
			escaped = true
		}
	}
	return i + 1, escaped
}

// skipWord returns the position after a number, true, false or null.
func skipWord[T string | []byte](line T, i int) int {
	for i < len(line) && line[i] != ',' && line[i] != '}' && line[i] != ']' {
		i++
	}
	return i
}
