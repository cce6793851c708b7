package jsonl

import (
	"bytes"
	"errors"
	"fmt"
)

// SyntaxError is text that is not JSON.
type SyntaxError struct {
	Offset int
	Column int // 0 at the end of the text
	Fault  string
}

func (e *SyntaxError) Error() string {
	if e.Column == 0 {
		return "the line ends early: " + e.Fault
	}
	return fmt.Sprintf("column %d: %s", e.Column, e.Fault)
}

// WithLine adds the line to an error about a document, which starts on the line first.
// One that ends early is named by that line.
func WithLine(err error, document []byte, first int) error {
	if syntax, ok := errors.AsType[*SyntaxError](err); ok && syntax.Column > 0 {
		first += lineEnds(document[:syntax.Offset])
	}
	return fmt.Errorf("line %d: %w", first, err)
}

// lineEnds counts each LF, CRLF and CR.
func lineEnds(text []byte) int {
	return bytes.Count(text, []byte("\n")) + bytes.Count(text, []byte("\r")) - bytes.Count(text, []byte("\r\n"))
}
