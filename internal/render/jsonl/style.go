package jsonl

import "bytes"

// Style is how compact JSON is laid out for people. The zero value changes nothing.
type Style struct {
	Indent bool
	// Key, String, Word and Reset are the escape sequences of a terminal, or all empty.
	Key, String, Word, Reset string
}

// Append adds valid, compact JSON in this style.
func (s *Style) Append(dst, compact []byte) []byte {
	depth := 0
	for len(compact) > 0 {
		size := 1
		switch c := compact[0]; {
		case bytes.HasPrefix(compact, []byte("{}")), bytes.HasPrefix(compact, []byte("[]")):
			size = 2
			dst = append(dst, compact[:size]...)
		case c == '{' || c == '[':
			depth++
			dst = s.breakLine(append(dst, c), depth)
		case c == '}' || c == ']':
			depth--
			dst = append(s.breakLine(dst, depth), c)
		case c == ',':
			dst = s.breakLine(append(dst, c), depth)
		case c == ':' && s.Indent:
			dst = append(dst, ": "...)
		case c == ':':
			dst = append(dst, c)
		default:
			size = scalarLength(compact)
			dst = s.paint(dst, compact[:size], bytes.HasPrefix(compact[size:], []byte(":")))
		}
		compact = compact[size:]
	}
	return dst
}

func (s *Style) breakLine(dst []byte, depth int) []byte {
	if !s.Indent {
		return dst
	}
	dst = append(dst, '\n')
	for range depth {
		dst = append(dst, "  "...)
	}
	return dst
}

func (s *Style) paint(dst, scalar []byte, isKey bool) []byte {
	switch {
	case isKey:
		dst = append(dst, s.Key...)
	case scalar[0] == '"':
		dst = append(dst, s.String...)
	default:
		dst = append(dst, s.Word...)
	}
	return append(append(dst, scalar...), s.Reset...)
}

// scalarLength measures the string, number or word that valid, compact JSON starts with.
func scalarLength(text []byte) int {
	if text[0] != '"' {
		if end := bytes.IndexAny(text, ",]}"); end >= 0 {
			return end
		}
		return len(text)
	}
	end := 1
	for ; text[end] != '"'; end++ {
		if text[end] == '\\' {
			end++
		}
	}
	return end + 1
}
