package jsonl

import (
	"bytes"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	// jq 1.6 opens no array or object once 256 entries are on its stack. An open
	// array is one entry; an open object is two, itself and the key being read.
	jqStack       = 256
	jqArrayCost   = 1
	jqObjectCost  = 2
	jqPayloadCost = jqObjectCost // the line around the payload

	// maxStack bounds the scanner's recursion, counted in the same way.
	maxStack = 20000

	// failed stands in for a position after a fault.
	failed = -1
)

// scanner checks JSON (RFC 8259, in UTF-8) and copies it without white space,
// in one pass. Its methods take a position in src and return the position after
// what they have read, or failed.
type scanner struct {
	src    []byte
	out    []byte
	copied int // the current value up to here is in out already

	// upsetsJQ is set by valid JSON that jq refuses or alters: deep nesting, or
	// an escape for half of a surrogate pair.
	upsetsJQ bool

	fault   string
	faultAt int
}

func (s *scanner) fail(i int, fault string) int {
	s.fault = fault
	s.faultAt = i
	return failed
}

func (s *scanner) err() error {
	if s.faultAt >= len(s.src) {
		return &SyntaxError{Offset: len(s.src), Fault: s.fault}
	}
	before := s.src[:s.faultAt]
	line := before[bytes.LastIndexAny(before, "\r\n")+1:]
	return &SyntaxError{Offset: s.faultAt, Column: utf8.RuneCount(line) + 1, Fault: s.fault}
}

// at returns NUL, which is legal nowhere, past the end.
func (s *scanner) at(i int) byte {
	if uint(i) < uint(len(s.src)) {
		return s.src[i]
	}
	return 0
}

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }
func isDigit(c byte) bool { return c-'0' <= 9 }

func (s *scanner) skipSpace(i int) int {
	for isSpace(s.at(i)) {
		i++
	}
	return i
}

// dropSpace is skipSpace inside a value that is being copied.
func (s *scanner) dropSpace(i int) int {
	if s.at(i) > ' ' {
		return i
	}
	return s.copyAndSkip(i)
}

//go:noinline
func (s *scanner) copyAndSkip(i int) int { // out of line, so that dropSpace is inlined
	s.out = append(s.out, s.src[s.copied:i]...)
	s.copied = s.skipSpace(i)
	return s.copied
}

// document appends to s.out the one value that s.src must consist of.
func (s *scanner) document() bool {
	start := s.skipSpace(0)
	end := s.compact(start)
	return s.finish(end)
}

// finish checks that only white space follows i.
func (s *scanner) finish(i int) bool {
	if i == failed {
		return false
	}
	i = s.skipSpace(i)
	if i < len(s.src) {
		s.fail(i, "expected the end of the line")
		return false
	}
	return true
}

// compact appends the value at i to s.out.
func (s *scanner) compact(i int) int {
	s.copied = i
	i = s.value(i, jqPayloadCost)
	if i != failed {
		s.out = append(s.out, s.src[s.copied:i]...)
	}
	return i
}

func (s *scanner) value(i, stack int) int {
	c := s.at(i)
	switch {
	case c == '"':
		return s.text(i)
	case isDigit(c), c == '-':
		return s.number(i)
	case c == '{', c == '[':
		if stack >= jqStack {
			s.upsetsJQ = true
			if stack >= maxStack {
				return s.fail(i, "the value is nested too deeply")
			}
		}
		if c == '{' {
			return s.object(i, stack+jqObjectCost)
		}
		return s.array(i, stack+jqArrayCost)
	case s.has(i, "true"), s.has(i, "null"):
		return i + len("true")
	case s.has(i, "false"):
		return i + len("false")
	}
	return s.fail(i, "expected a value")
}

func (s *scanner) has(i int, word string) bool {
	return len(s.src)-i >= len(word) && string(s.src[i:i+len(word)]) == word
}

const (
	wantKey         = "expected a key in double quotes"
	wantColon       = "expected a colon"
	wantMoreMembers = "expected a comma or }"
)

func (s *scanner) object(i, stack int) int {
	i = s.dropSpace(i + 1)
	if s.at(i) == '}' {
		return i + 1
	}
	for {
		if s.at(i) != '"' {
			return s.fail(i, wantKey)
		}
		i = s.text(i)
		if i == failed {
			return failed
		}

		i = s.dropSpace(i)
		if s.at(i) != ':' {
			return s.fail(i, wantColon)
		}

		i = s.value(s.dropSpace(i+1), stack)
		if i == failed {
			return failed
		}

		i = s.dropSpace(i)
		switch s.at(i) {
		case ',':
			i = s.dropSpace(i + 1)
		case '}':
			return i + 1
		default:
			return s.fail(i, wantMoreMembers)
		}
	}
}

func (s *scanner) array(i, stack int) int {
	i = s.dropSpace(i + 1)
	if s.at(i) == ']' {
		return i + 1
	}
	for {
		i = s.value(i, stack)
		if i == failed {
			return failed
		}

		i = s.dropSpace(i)
		switch s.at(i) {
		case ',':
			i = s.dropSpace(i + 1)
		case ']':
			return i + 1
		default:
			return s.fail(i, "expected a comma or ]")
		}
	}
}

func (s *scanner) number(i int) int {
	if s.at(i) == '-' {
		i++
	}
	if s.at(i) == '0' {
		i++
	} else {
		i = s.digits(i)
	}
	if s.at(i) == '.' {
		i = s.digits(i + 1)
	}
	if c := s.at(i); c == 'e' || c == 'E' {
		if sign := s.at(i + 1); sign == '+' || sign == '-' {
			i++
		}
		i = s.digits(i + 1)
	}
	return i
}

func (s *scanner) digits(start int) int {
	i := start
	for isDigit(s.at(i)) {
		i++
	}
	if i == start {
		return s.fail(i, "expected a digit")
	}
	return i
}

// text reads the string whose opening quote is at i.
func (s *scanner) text(i int) int {
	i++
	for {
		i = skipOrdinary(s.src, i)
		switch {
		case i == len(s.src):
			return s.fail(i, "expected a closing quote")
		case s.src[i] == '"':
			return i + 1
		case s.src[i] == '\\':
			r, size := readEscape(s.src[i:])
			if size == 0 {
				return s.fail(i, "a string has a bad escape")
			}
			s.upsetsJQ = s.upsetsJQ || utf16.IsSurrogate(r)
			i += size
		case s.src[i] < ' ':
			return s.fail(i, "a string has a control character that is not escaped")
		default:
			r, size := utf8.DecodeRune(s.src[i:])
			if r == utf8.RuneError && size == 1 {
				return s.fail(i, "a string is not valid UTF-8")
			}
			i += size
		}
	}
}
