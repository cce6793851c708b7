package jsonl

import (
	"bytes"
	"errors"
	"io"
)

// ErrTooLong is a value beyond the limit of a [Splitter].
var ErrTooLong = errors.New("the value is too long")

var errOpenList = errors.New("the input ends before the ] of its list")

// Splitter cuts a stream into the values that follow each other in it, or that are the elements of a list,
// however they are spread over lines. It does not judge them: what is no object comes out as the rest of its line.
type Splitter struct {
	// Read returns the next piece of the text, which is valid until the next call.
	Read    func() ([]byte, error)
	MaxSize int

	piece   []byte // not looked at yet
	value   []byte // the parts of a value that earlier pieces had
	line    int    // line ends so far
	start   int    // line ends before the last value
	afterCR bool
	inList  bool
}

// Line is the line on which the last value starts.
func (s *Splitter) Line() int { return s.start + 1 }

// Next returns a value, which is valid until the next call, or [io.EOF].
func (s *Splitter) Next() ([]byte, error) {
	err := s.skipBetween()
	s.start = s.line
	if errors.Is(err, io.EOF) && s.inList {
		return nil, errOpenList
	}
	if err != nil {
		return nil, err
	}

	s.value = s.value[:0]
	end := valueEnd{isObject: s.piece[0] == '{'}
	for {
		size, found := end.find(s.piece)
		value := s.piece[:size]
		s.piece = s.piece[size:]
		if !found || len(s.value) > 0 {
			s.value = append(s.value, value...)
			value = s.value
		}
		if len(value) > s.MaxSize {
			return nil, ErrTooLong
		}
		if !found {
			s.piece, err = s.Read()
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		if found || err != nil {
			if end.hasLineEnd {
				s.line += lineEnds(value)
			}
			return bytes.TrimRight(value, " \t\r\n"), nil
		}
	}
}

// skipBetween stops at the first byte of a value.
func (s *Splitter) skipBetween() (err error) {
	for {
		if len(s.piece) == 0 {
			s.piece, err = s.Read()
			if err != nil {
				return err
			}
			continue
		}
		c := s.piece[0]
		afterCR := s.afterCR
		s.afterCR = c == '\r'
		switch {
		case c == '\r', c == '\n' && !afterCR:
			s.line++
		case isSpace(c), c == ',' && s.inList:
		case c == 0xEF || c == 0xBB || c == 0xBF: // the byte-order mark of a file that was joined on
		case c == '[' && !s.inList, c == ']' && s.inList:
			s.inList = !s.inList
		default:
			return nil
		}
		s.piece = s.piece[1:]
	}
}

// valueEnd looks for the end of one value, a piece at a time.
type valueEnd struct {
	isObject          bool
	depth             int
	inString, escaped bool
	last              byte // outside strings and white space
	hasLineEnd        bool
}

func (v *valueEnd) find(piece []byte) (size int, found bool) {
	for i, c := range piece {
		isLineEnd := c == '\n' || c == '\r'
		switch {
		case isLineEnd && (!v.isObject || v.inString):
			return i, true
		case !v.isObject:
		case v.inString:
			v.inString = c != '"' || v.escaped
			v.escaped = c == '\\' && !v.escaped
		case isSpace(c):
			v.hasLineEnd = v.hasLineEnd || isLineEnd
		case c == '{' && v.depth > 0 && v.last != ':' && v.last != '[' && (v.last != ',' || v.depth == 1):
			return i, true // an object was cut short, and this is the next
		default:
			v.take(c)
			if v.depth == 0 {
				return v.close(piece, i+1)
			}
		}
	}
	return len(piece), false
}

func (v *valueEnd) take(c byte) {
	v.last = c
	switch c {
	case '"':
		v.inString = true
	case '{', '[':
		v.depth++
	case '}', ']':
		v.depth--
	}
}

// close ends an object at size, unless something that cannot follow one has come with it.
func (v *valueEnd) close(piece []byte, size int) (int, bool) {
	rest := bytes.TrimLeft(piece[size:], " \t")
	if len(rest) == 0 || bytes.IndexByte([]byte("\r\n{[],\xEF"), rest[0]) >= 0 {
		return size, true
	}
	v.isObject = false
	more, found := v.find(piece[size:])
	return size + more, found
}
