package topictree

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"mqtk/internal/output"
)

// name is the row's name as text. An empty level would be invisible otherwise.
func (r *Row) name() string {
	switch {
	case r.More > 0:
		return fmt.Sprintf("… %d more", r.More)
	case r.Name == "":
		return `""`
	}
	return output.Escape(r.Name)
}

// Text returns the first [ValueBytes] of the row's value, with no half character at its end.
func (r *Row) Text() (value []byte, cut bool) {
	if len(r.Value) <= ValueBytes {
		return r.Value, false
	}
	value = r.Value[:ValueBytes]
	for at := len(value) - 1; at > len(value)-utf8.UTFMax; at-- {
		if !utf8.FullRune(value[at:]) {
			return value[:at], true
		}
	}
	return value, true
}

// summary is the last column: how many topics a branch has, and a topic's value.
func (r *Row) summary(out output.Stream, columns int) string {
	var count, value string
	if r.Branch {
		count = output.Cut("("+output.Count(r.Topics, "topic")+") ", columns+1)
	}
	if r.Own.Topics > 0 {
		text, cut := r.Text()
		value = output.Escape(string(text))
		if cut {
			value += "…"
		} else if value == "" {
			value = "(null)"
		}
	}

	value = output.Cut(value, columns-output.Columns(count))
	if value == "" {
		count = output.Cut(strings.TrimSuffix(count, " "), columns)
	}
	return out.Paint(output.Faint, count) + value
}

func (r *Row) paint(out output.Stream, lines, name string) string {
	style := output.Cyan
	if r.More > 0 {
		style = output.Faint
	}
	return out.Paint(output.Faint, lines) + out.Paint(style, name)
}

// Values draws names and values. Only values are cut to the width, so each topic can be told from the others.
func Values(out output.Stream, rows []Row, width int) []string {
	const minValueWidth = 12
	column := 0
	for i := range rows {
		if used := output.Columns(rows[i].Lines + rows[i].name()); used <= width/2 {
			column = max(column, used)
		}
	}

	lines := make([]string, len(rows))
	for i := range rows {
		r := &rows[i]
		name := r.name()
		room := width - max(column, output.Columns(r.Lines+name)) - 2
		lines[i] = r.paint(out, r.Lines, name) + output.Padding(r.Lines+name, column) + "  " + r.summary(out, max(room, minValueWidth))
	}
	return lines
}
