package output

import "strings"

// Wrap breaks text at spaces to fit width, for a place that starts at column
// indent. Lines after the first are indented to that column.
func Wrap(text string, indent, width int) string {
	var wrapped strings.Builder
	column := indent
	for i, word := range strings.Split(text, " ") {
		size := Columns(word)
		if i > 0 && column+1+size > width {
			wrapped.WriteString("\n" + strings.Repeat(" ", indent))
			column = indent
		} else if i > 0 {
			wrapped.WriteByte(' ')
			column++
		}
		wrapped.WriteString(word)
		column += size
	}
	return wrapped.String()
}

// HardWrap is [Wrap] that also breaks a word too long for a line, as topics and payloads are.
func HardWrap(text string, indent, width int) string {
	room := width - indent
	var pieces []string
	for word := range strings.SplitSeq(text, " ") {
		for {
			end := fitting(word, room)
			if end == 0 || end == len(word) {
				break
			}
			pieces = append(pieces, word[:end])
			word = word[end:]
		}
		pieces = append(pieces, word)
	}
	return Wrap(strings.Join(pieces, " "), indent, width)
}
