package render

import (
	"fmt"
	"strings"
	"time"

	"mqtk/internal/output"
)

// maxRows bounds the topics that are remembered. The topics beyond share the last row.
const maxRows = 1000

// Rows is --watch: it clears the screen, and keeps one row of it for each topic.
// Set [Options.OneRow] too, so that no message runs into the row of another topic.
type Rows map[string]int

// Cursor returns the codes that go before a message.
func (r Rows) Cursor(topic []byte) (codes []byte) {
	const clearScreen, goToRowAndClearIt = "\x1b[2J", "\x1b[%d;1H\x1b[K"
	if len(r) == 0 {
		codes = append(codes, clearScreen...)
	}

	row, known := r[string(topic)]
	if !known {
		row = len(r) + 1
		if row < maxRows {
			r[string(topic)] = row
		}
	}
	return fmt.Appendf(codes, goToRowAndClearIt, row)
}

// rowFitter keeps each message to one row of a terminal.
type rowFitter struct {
	out      output.Stream
	width    int
	measured time.Time // the arrival of the batch for which the width was read
}

// fit rewrites the message in dst[start:] as one line, cut to the width of the window.
func (f *rowFitter) fit(dst []byte, start int, at time.Time) []byte {
	// Terminals differ about the width of some characters, so wrapping is off
	// meanwhile. Unlike a newline, nextRow does not scroll at the bottom of the screen.
	const wrapOff, wrapOn, nextRow = "\x1b[?7l", "\x1b[?7h", "\x1b[E"

	if f.width == 0 || !at.Equal(f.measured) {
		f.width, _ = f.out.Window()
		f.measured = at
	}
	line, hadNewline := strings.CutSuffix(string(dst[start:]), "\n")
	line = output.CutStyled(strings.ReplaceAll(line, "\n", " "), f.width)

	dst = append(dst[:start], wrapOff...)
	dst = append(dst, line...)
	dst = append(dst, wrapOn...)
	if hadNewline {
		dst = append(dst, nextRow...)
	}
	return dst
}
