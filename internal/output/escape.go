package output

import (
	"fmt"
	"unicode"
	"unicode/utf8"
)

// Escape returns text that cannot steer a terminal or start another line.
func Escape(text string) string {
	if isPlainASCII(text) {
		return text
	}
	return string(AppendEscaped(nil, []byte(text)))
}

func isPlainASCII(text string) bool {
	for i := range len(text) {
		if text[i] < ' ' || text[i] > '~' {
			return false
		}
	}
	return true
}

// isUnsafe reports whether a terminal would act on r, or reorder the line for it.
func isUnsafe(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }

// AppendEscaped is [Escape] for bytes.
func AppendEscaped(dst, text []byte) []byte {
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		switch {
		case r == '\n':
			dst = append(dst, `\n`...)
		case r == '\r':
			dst = append(dst, `\r`...)
		case r == '\t':
			dst = append(dst, `\t`...)
		case size == 1 && (r == utf8.RuneError || isUnsafe(r)):
			dst = fmt.Appendf(dst, `\x%02x`, text[0])
		case isUnsafe(r):
			dst = fmt.Appendf(dst, `\u%04x`, r)
		default:
			dst = append(dst, text[:size]...)
		}
		text = text[size:]
	}
	return dst
}

// AppendEscapedJSON escapes the characters that JSON allows in a string but a
// terminal would act on. The result is the same JSON value.
func AppendEscapedJSON(dst, json []byte) []byte {
	for _, r := range string(json) {
		if r >= 0x7F && isUnsafe(r) {
			dst = fmt.Appendf(dst, `\u%04x`, r)
		} else {
			dst = utf8.AppendRune(dst, r)
		}
	}
	return dst
}
