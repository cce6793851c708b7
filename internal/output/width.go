package output

import (
	"iter"
	"strings"
	"unicode/utf8"

	"github.com/rivo/uniseg"
	"golang.org/x/term"
)

const (
	// ellipsis marks the place where text was cut. It takes one column.
	ellipsis = "…"
	// usualHeight is the number of rows of a window whose size is not known.
	usualHeight = 24
	// tabStop is the number of columns between a terminal's tab stops.
	tabStop = 8
)

// Window returns the size of the terminal that the stream is, or else a usual size.
func (s Stream) Window() (width, height int) {
	if !s.Terminal || s.file == nil {
		return Width, usualHeight
	}
	width, height, err := term.GetSize(int(s.file.Fd()))
	if err != nil || width <= 0 || height <= 0 {
		return Width, usualHeight
	}
	return width, height
}

// Columns is how wide text without control characters is on a terminal.
func Columns(text string) (columns int) {
	if isPlainASCII(text) {
		return len(text)
	}
	for _, width := range characters(text) {
		columns += width
	}
	return columns
}

// Padding is the spaces that fill text up to a number of columns.
func Padding(text string, columns int) string {
	return strings.Repeat(" ", max(columns-Columns(text), 0))
}

// Cut shortens text to a number of columns, and marks that it did.
func Cut(text string, columns int) string {
	if columns <= 0 {
		return ""
	}
	if fitting(text, columns) == len(text) {
		return text
	}
	return text[:fitting(text, columns-1)] + ellipsis
}

// CutStart is [Cut] for text whose end matters most.
func CutStart(text string, columns int) string {
	if columns <= 0 {
		return ""
	}
	remaining := Columns(text)
	if remaining <= columns {
		return text
	}
	for start, width := range characters(text) {
		if remaining < columns {
			return ellipsis + text[start:]
		}
		remaining -= width
	}
	return ellipsis
}

// CutStyled is [Cut] for a line that may hold tabs and escape sequences. It
// keeps the sequences beyond the cut too, so that every colour still ends.
func CutStyled(line string, columns int) string {
	var sequences strings.Builder // those that come after keep
	used := 0
	keep := 0 // the length of the start that leaves room for the ellipsis

	for i := 0; i < len(line); {
		size := sequenceSize(line[i:])
		switch {
		case size > 0 && i > keep:
			sequences.WriteString(line[i : i+size])
		case size > 0:
		case line[i] == '\t':
			size = 1
			used += tabStop - used%tabStop
		case used > columns:
			size = 1 // only sequences matter from here on
		default:
			var width int
			size, width = firstCharacter(line[i:])
			used += width
		}

		i += size
		if used < columns {
			keep = i
		}
	}

	if used <= columns {
		return line
	}
	return line[:keep] + ellipsis + sequences.String()
}

// sequenceSize is the length of the escape sequence that text starts with, or 0.
func sequenceSize(text string) int {
	var isLast func(i int) bool
	switch {
	case strings.HasPrefix(text, "\x1b["): // a colour, or a move of the cursor
		isLast = func(i int) bool { return text[i] >= '@' && text[i] <= '~' }
	case strings.HasPrefix(text, "\x1b]"): // a link, or the window's title
		isLast = func(i int) bool { return text[i] == '\a' || text[i-1:i+1] == "\x1b\\" }
	default:
		return 0
	}

	for i := 2; i < len(text); i++ {
		if isLast(i) {
			return i + 1
		}
	}
	return len(text)
}

// fitting returns the length of the longest start of text that fits into a number of columns.
func fitting(text string, columns int) int {
	used := 0
	for start, width := range characters(text) {
		used += width
		if used > columns {
			return start
		}
	}
	return len(text)
}

// characters yields the position and the width of each character as a reader
// sees it: a letter with its accents, or an emoji of several code points.
func characters(text string) iter.Seq2[int, int] {
	return func(yield func(start, width int) bool) {
		for start := 0; start < len(text); {
			size, width := firstCharacter(text[start:])
			if !yield(start, width) {
				return
			}
			start += size
		}
	}
}

// firstCharacter measures the character that text starts with.
func firstCharacter(text string) (size, width int) {
	first, size := utf8.DecodeRuneInString(text)
	next, _ := utf8.DecodeRuneInString(text[size:])
	if standsAlone(first) && (size == len(text) || standsAlone(next)) {
		return size, 1
	}
	cluster, _, width, _ := uniseg.FirstGraphemeClusterInString(text, -1)
	return len(cluster), width
}

// standsAlone reports a rune that takes one column and joins no neighbour: Latin
// text and the lines of a tree. They are most of all output, and skip uniseg's tables.
func standsAlone(r rune) bool {
	const firstCombiningMark = 0x300
	return r < firstCombiningMark || r >= '─' && r <= '╿'
}
