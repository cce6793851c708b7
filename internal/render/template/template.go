// Package template is the language of -F, in which mosquitto_sub's users describe a line of output.
package template

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// maxWidth bounds a width or precision, so that a slip cannot fill the memory with padding.
const maxWidth = 65535

const (
	fieldLetters  = "ACDEFIJPRSUXdfjlmpqrtx"
	separators    = " !\"#$&'()*+,-./:;<=>?@[\\]^_`{|}~"
	escapeLetters = `\0aenrtv`
	escapedChars  = "\\\x00\a\x1b\n\r\t\v"
)

// Template is a format that has been checked.
type Template struct{ parts []part }

// part is text of the format's own, or a sequence that stands for a value.
type part struct {
	text          string
	sigil, letter byte // as in '%' and 't'; 0 for text

	left, zeros bool
	width       int
	precision   int // negative when there is none
	separator   byte
}

// Parse checks a format. An error names the sequence that is wrong.
func Parse(text string) (*Template, error) {
	if text == "" {
		return nil, errors.New("the format is empty")
	}
	t := new(Template)
	for text != "" {
		p, size, err := readPart(text)
		if err != nil {
			return nil, err
		}
		if last := len(t.parts) - 1; p.sigil == 0 && last >= 0 && t.parts[last].sigil == 0 {
			t.parts[last].text += p.text
		} else {
			t.parts = append(t.parts, p)
		}
		text = text[size:]
	}
	return t, nil
}

// readPart reads the part that s starts with.
func readPart(s string) (p part, size int, err error) {
	start := strings.IndexAny(s, `%@\`)
	switch {
	case start < 0:
		return part{text: s}, len(s), nil
	case start > 0:
		return part{text: s[:start]}, start, nil
	case s[0] == '%':
		return readField(s)
	case len(s) == 1:
	case s[1] == s[0]:
		return part{text: s[:1]}, 2, nil
	case s[0] == '@' && strings.IndexByte(clockLetters, s[1]) >= 0:
		return part{sigil: '@', letter: s[1]}, 2, nil
	case s[0] == '\\':
		if i := strings.IndexByte(escapeLetters, s[1]); i >= 0 {
			return part{text: escapedChars[i : i+1]}, 2, nil
		}
	}
	return part{}, 0, badSequence(s, 1)
}

// readField reads %[-|0][width][.precision][separator]letter.
func readField(s string) (p part, size int, err error) {
	p = part{sigil: '%', precision: -1, separator: ' '}
	i := 1
	for ; i < len(s) && (s[i] == '-' || s[i] == '0'); i++ {
		p.left = p.left || s[i] == '-'
		p.zeros = !p.left
	}

	p.width, i = readNumber(s, i)
	if i < len(s) && s[i] == '.' {
		p.precision, i = readNumber(s, i+1)
	}

	// Only %x and %X take a separator. Before another letter it means a stray %, as in "%p% rh".
	if i+1 < len(s) && strings.IndexByte(separators, s[i]) >= 0 && (s[i+1] == 'x' || s[i+1] == 'X') {
		p.separator = s[i]
		i++
	}

	switch {
	case i < len(s) && s[i] == '%':
		return part{text: "%"}, i + 1, nil
	case i == len(s) || strings.IndexByte(fieldLetters, s[i]) < 0:
		return part{}, 0, badSequence(s, i)
	case max(p.width, p.precision) > maxWidth:
		return part{}, 0, fmt.Errorf("%#q is too wide: the limit is %d", s[:i+1], maxWidth)
	}
	p.letter = s[i]
	return p, i + 1, nil
}

// readNumber reads the digits at i. Any number above maxWidth is maxWidth+1.
func readNumber(s string, i int) (n, end int) {
	for ; i < len(s) && s[i] >= '0' && s[i] <= '9'; i++ {
		n = min(n*10+int(s[i]-'0'), maxWidth+1)
	}
	return n, i
}

// badSequence describes the sequence that s starts with, whose letter should be at i.
func badSequence(s string, i int) error {
	advice := fmt.Sprintf("write %[1]c%[1]c for a plain %[1]c", s[0])
	if i == len(s) {
		return fmt.Errorf("the format ends inside %#q; %s", s, advice)
	}
	_, size := utf8.DecodeRuneInString(s[i:])
	return fmt.Errorf("%#q is not a known sequence; %s", s[:i+size], advice)
}
