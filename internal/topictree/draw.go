package topictree

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"

	"mqtk/internal/output"
)

// Window returns the size of the terminal that out is, or else a usual one.
func Window(out output.Stream) (width, height int) {
	if out.Terminal {
		if width, height, err := term.GetSize(int(os.Stdout.Fd())); err == nil && width > 0 && height > 0 {
			return width, height
		}
	}
	return output.Width, 24
}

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

// Text returns the part of the row's value that was kept, with no half character at its end.
func (r *Row) Text() (value []byte, cut bool) {
	value, cut = r.Value, r.Own.Size > int64(len(r.Value))
	for at := len(value) - 1; cut && at >= 0 && at > len(value)-utf8.UTFMax; at-- {
		if !utf8.FullRune(value[at:]) {
			return value[:at], true
		}
	}
	return value, cut
}

// summary is the last column: how many topics a branch has, and a topic's value.
func (r *Row) summary(out output.Stream, columns int) string {
	var count, value string
	if r.Branch {
		count = output.Cut("("+output.Count(r.Topics, "topic")+") ", columns+1)
	}
	if r.Own.Topics > 0 {
		text, cut := r.Text()
		if value = output.Escape(string(text)); cut {
			value += "…"
		} else if value == "" {
			value = "(null)"
		}
	}
	if value = output.Cut(value, columns-output.Columns(count)); value == "" {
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
	const leastValue = 12
	lines, column := make([]string, len(rows)), 0
	for i := range rows {
		if used := output.Columns(rows[i].Lines + rows[i].name()); used <= width/2 {
			column = max(column, used)
		}
	}
	for i := range rows {
		r := &rows[i]
		name := r.name()
		room := width - max(column, output.Columns(r.Lines+name)) - 2
		lines[i] = r.paint(out, r.Lines, name) + output.Padding(r.Lines+name, column) + "  " + r.summary(out, max(room, leastValue))
	}
	return lines
}

// Traffic draws a heading and the rows with their figures, none wider than width.
func Traffic(out output.Stream, rows []Row, width int, rate func(Totals) float64) []string {
	const topicTitle, valueTitle, gap = "TOPIC", "LAST VALUE", "  "
	figures := [][4]string{{"MSGS", "RATE", "SIZE", "R"}}
	names, widest := make([]string, len(rows)), len(topicTitle)
	for i := range rows {
		r, mark := &rows[i], ""
		if r.Retained > 0 {
			mark = "R"
			if r.Retained < r.Topics {
				mark = "r"
			}
		}
		figures = append(figures, [4]string{strconv.FormatInt(r.Messages, 10), PerSecond(rate(r.Totals)), byteSize(r.Size), mark})
		names[i] = r.name()
		widest = max(widest, output.Columns(r.Lines+names[i]))
	}
	// These widths hold most figures, so that a live view keeps still.
	all := [...]int{6, 7, 7, 1}
	for _, row := range figures {
		for i, text := range row {
			all[i] = max(all[i], len(text))
		}
	}
	// A narrow window loses columns from the right.
	const leastName = 16
	widths, room := all[:0], width
	for _, w := range all {
		if room-w-len(gap) < leastName {
			break
		}
		widths, room = append(widths, w), room-w-len(gap)
	}
	nameWidth := min(widest, room, max(room*3/5, leastName))
	valueWidth := room - nameWidth - len(gap)
	columns := func(row [4]string) (text string) {
		for i, w := range widths {
			text += gap + output.Padding(row[i], w) + row[i]
		}
		return text + gap
	}

	title := output.Cut(topicTitle, nameWidth) + output.Padding(topicTitle, nameWidth) + columns(figures[0]) + output.Cut(valueTitle, valueWidth)
	lines := []string{out.Paint(output.Faint, strings.TrimRight(title, " "))}
	for i := range rows {
		r := &rows[i]
		lead := output.Cut(r.Lines, nameWidth*2/3)
		name := output.Cut(names[i], nameWidth-output.Columns(lead))
		line := r.paint(out, lead, name) + output.Padding(lead+name, nameWidth) + columns(figures[i+1]) + r.summary(out, valueWidth)
		lines = append(lines, strings.TrimRight(line, " "))
	}
	return lines
}

// PerSecond words a rate, as in "0.2/s" and "1500/s".
func PerSecond(rate float64) string {
	switch {
	case rate < 0.005:
		return "0/s"
	case rate < 0.1:
		return fmt.Sprintf("%.2f/s", rate)
	case rate < 100:
		return fmt.Sprintf("%.1f/s", rate)
	}
	return fmt.Sprintf("%.0f/s", rate)
}

func byteSize(bytes int64) string {
	if bytes < 1000 {
		return fmt.Sprintf("%d B", bytes)
	}
	size, units := float64(bytes)/1000, "kMGT"
	for size >= 999.5 && len(units) > 1 {
		size, units = size/1000, units[1:]
	}
	return fmt.Sprintf("%.3g %cB", size, units[0])
}
