package jsonl

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/bits"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// The characters that have a short escape, and the letters of those escapes.
const (
	escapedChars  = "\"\\\b\f\n\r\t"
	escapeLetters = `"\bfnrt`
)

const hexDigits = "0123456789abcdef"

// AppendString appends s to dst as a JSON string. Every control character is
// escaped, DEL and U+0080 to U+009F too, so the result is safe on a terminal.
// A byte that is not UTF-8 becomes U+FFFD.
func AppendString(dst, s []byte) []byte {
	dst = append(dst, '"')
	copied := 0
	for i := skipOrdinary(s, 0); i < len(s); i = skipOrdinary(s, i) {
		r, size := utf8.DecodeRune(s[i:])
		if r <= 0x9F || size == 1 {
			dst = appendEscape(append(dst, s[copied:i]...), r)
			copied = i + size
		}
		i += size
	}
	dst = append(dst, s[copied:]...)
	return append(dst, '"')
}

func appendEscape(dst []byte, r rune) []byte {
	for i := range len(escapedChars) {
		if rune(escapedChars[i]) == r {
			return append(dst, '\\', escapeLetters[i])
		}
	}
	return append(dst, '\\', 'u', hexDigits[r>>12&15], hexDigits[r>>8&15], hexDigits[r>>4&15], hexDigits[r&15])
}

// skipOrdinary returns the position of the next byte that is a quote, a
// backslash or not printable ASCII, or else len(s).
func skipOrdinary(s []byte, i int) int {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	for ; i+8 <= len(s); i += 8 {
		// Each term sets the top bit of the bytes that it looks for. A carry can
		// set it wrongly, but only in bytes after the first that is found.
		w := binary.LittleEndian.Uint64(s[i:])
		found := (w - ones*' ') | (w + ones) | ((w ^ ones*'"') - ones) | ((w ^ ones*'\\') - ones)
		found &= tops
		if found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
	}
	for i < len(s) && s[i] >= ' ' && s[i] <= '~' && s[i] != '"' && s[i] != '\\' {
		i++
	}
	return i
}

// readEscape reads the escape that s starts with, or both of a surrogate pair.
// size is 0 for a bad one.
func readEscape(s []byte) (r rune, size int) {
	if len(s) < 2 {
		return 0, 0
	}
	if s[1] == '/' {
		return '/', 2
	}
	if i := strings.IndexByte(escapeLetters, s[1]); i >= 0 {
		return rune(escapedChars[i]), 2
	}
	r, ok := readUnit(s)
	if !ok {
		return 0, 0
	}
	if utf16.IsSurrogate(r) {
		second, _ := readUnit(s[6:])
		if whole := utf16.DecodeRune(r, second); whole != unicode.ReplacementChar {
			return whole, 12
		}
	}
	return r, 6
}

// readUnit reads \uXXXX.
func readUnit(s []byte) (r rune, ok bool) {
	if len(s) < 6 || s[0] != '\\' || s[1] != 'u' {
		return 0, false
	}
	for _, c := range s[2:6] {
		switch lower := c | 0x20; {
		case isDigit(c):
			r = r<<4 | rune(c-'0')
		case lower >= 'a' && lower <= 'f':
			r = r<<4 | rune(lower-'a'+10)
		default:
			return 0, false
		}
	}
	return r, true
}

var (
	errNotString = errors.New("it must be a string")
	errSurrogate = errors.New("it has an escape for half of a surrogate pair")
)

// unquote returns the text of a scanned value, which it overwrites.
func unquote(value []byte) ([]byte, error) {
	if value[0] != '"' {
		return nil, errNotString
	}
	rest := value[1 : len(value)-1]
	i := bytes.IndexByte(rest, '\\')
	if i < 0 {
		return rest, nil
	}
	text := rest[:0] // no escape is shorter than its character, so text never overtakes rest
	for ; i >= 0; i = bytes.IndexByte(rest, '\\') {
		r, size := readEscape(rest[i:])
		if utf16.IsSurrogate(r) {
			return nil, errSurrogate
		}
		text = append(text, rest[:i]...)
		text = utf8.AppendRune(text, r)
		rest = rest[i+size:]
	}
	return append(text, rest...), nil
}
