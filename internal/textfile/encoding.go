package textfile

import (
	"bytes"
	"slices"
	"unicode/utf16"
	"unicode/utf8"
)

type encoding byte

const (
	plain encoding = iota // UTF-8, or any other bytes that need no conversion
	utf16LE
	utf16BE
)

const (
	markUTF8    = "\xEF\xBB\xBF"
	markUTF16LE = "\xFF\xFE"
	markUTF16BE = "\xFE\xFF"
	markUTF32LE = "\xFF\xFE\x00\x00"
	markUTF32BE = "\x00\x00\xFE\xFF"

	// sampleSize is how much of a text is looked at to tell its encoding.
	sampleSize = 512
)

func startsWith(text []byte, mark string) bool { return bytes.HasPrefix(text, []byte(mark)) }

// marked returns the encoding that a UTF-16 mark announces, or plain.
func marked(text []byte) encoding {
	switch {
	case startsWith(text, markUTF16LE):
		return utf16LE
	case startsWith(text, markUTF16BE):
		return utf16BE
	}
	return plain
}

// detect tells the encoding from the start of a text.
func detect(start []byte) (encoding, error) {
	switch enc := marked(start); {
	case startsWith(start, markUTF32LE), startsWith(start, markUTF32BE):
		return plain, errUTF32
	case enc != plain, startsWith(start, markUTF8):
		return enc, nil
	case utf16LE.resembles(start), utf16BE.resembles(start):
		return plain, errUnmarked
	}
	return plain, nil
}

// resembles reports whether text is plainly in this kind of UTF-16. Nearly all
// of it must read as ASCII; in other scripts, the line ends give it away.
func (e encoding) resembles(text []byte) bool {
	units := min(len(text), sampleSize) / 2
	text = text[:2*units]
	var ascii, newlines int
	for i := 0; i < len(text); i += 2 {
		switch u := e.unit(text[i:]); {
		case u == '\n':
			newlines++
			ascii++
		case u == '\t', u == '\r', u >= ' ' && u <= '~':
			ascii++
		case u < ' ':
			return false
		}
	}
	if ascii >= 2 && 4*ascii >= 3*units {
		return true
	}
	wideLineEnds := newlines > 0 && 4*newlines >= 3*bytes.Count(text, []byte{'\n'})
	return units >= 4 && wideLineEnds && !readsAsUTF8(text[:bytes.LastIndexByte(text, '\n')])
}

// readsAsUTF8 is false for the bytes 1 to 8 too, which are the upper halves of
// Greek, Cyrillic, Hebrew and Arabic letters in UTF-16.
func readsAsUTF8(text []byte) bool {
	return utf8.Valid(text) && !slices.ContainsFunc(text, func(b byte) bool { return b >= 1 && b <= 8 })
}

func (e encoding) unit(b []byte) rune {
	if e == utf16BE {
		return rune(b[0])<<8 | rune(b[1])
	}
	return rune(b[1])<<8 | rune(b[0])
}

// appendUTF8 converts UTF-16 up to the first fault. rest is the start of a
// character that src does not hold whole.
func (e encoding) appendUTF8(dst, src []byte) (_, rest []byte, err error) {
	for len(src) >= 2 {
		r, size := e.unit(src), 2
		if utf16.IsSurrogate(r) {
			if isFirstHalf := r < 0xDC00; !isFirstHalf {
				return dst, nil, errSurrogate
			}
			if len(src) < 4 {
				break
			}
			r = utf16.DecodeRune(r, e.unit(src[2:]))
			size = 4
			if r == utf8.RuneError {
				return dst, nil, errSurrogate
			}
		}
		dst, src = utf8.AppendRune(dst, r), src[size:]
	}
	return dst, src, nil
}
