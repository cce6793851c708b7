// Package textfile reads text as people save it: with CRLF, with a byte-order
// mark, as UTF-16, or without a last newline.
package textfile

import (
	"bytes"
	"fmt"
)

// Error is a fault of the text itself, as opposed to a failure to read it.
type Error struct {
	// TooLong tells a line past [LineOptions.MaxLine] from a fault of encoding.
	TooLong bool
	detail  string
}

func (e *Error) Error() string { return e.detail }

func errTooLong(limit int) error {
	return &Error{TooLong: true, detail: fmt.Sprintf("the line is longer than the limit of %d bytes", limit)}
}

var (
	errUTF32     = &Error{detail: "the text is UTF-32; save it as UTF-8"}
	errUnmarked  = &Error{detail: "the text looks like UTF-16 without a byte-order mark; save it as UTF-8"}
	errMixed     = &Error{detail: "the text changes to UTF-16 part of the way through; save all of it as UTF-8"}
	errSurrogate = &Error{detail: "the UTF-16 text has half of a surrogate pair"}
	errCutShort  = &Error{detail: "the UTF-16 text ends in the middle of a character"}
)

// Decode returns a whole file as UTF-8 without a byte-order mark. Line ends
// are kept, and the result may point into data. An error is an [*Error].
func Decode(data []byte) ([]byte, error) {
	enc, err := detect(data)
	if err != nil {
		return nil, err
	}
	if enc != plain {
		var rest []byte
		data, rest, err = enc.appendUTF8(make([]byte, 0, len(data)/2), data)
		if err != nil {
			return nil, err
		}
		if len(rest) > 0 {
			return nil, errCutShort
		}
	}
	return bytes.TrimPrefix(data, []byte(markUTF8)), nil
}
