package topictree

import (
	"fmt"
	"strconv"
	"strings"

	"mqtk/internal/output"
)

const (
	topicTitle = "TOPIC"
	valueTitle = "LAST VALUE"
	gap        = "  "
	// minNameWidth is kept for the names, even if columns of figures have to go.
	minNameWidth = 16
)

// figures is the text of the columns between a row's name and its value.
type figures [4]string

// Traffic draws a heading and the rows with their figures, none wider than width.
func Traffic(out output.Stream, rows []Row, width int, rate func(Totals) float64) []string {
	titles := figures{"MSGS", "RATE", "SIZE", "R"}
	rowFigures := make([]figures, len(rows))
	widestName := len(topicTitle)
	for i := range rows {
		r := &rows[i]
		rowFigures[i] = figures{strconv.FormatInt(r.Messages, 10), PerSecond(rate(r.Totals)), ByteSize(r.Size), r.RetainedMark()}
		widestName = max(widestName, output.Columns(r.Lines+r.name()))
	}

	widths, room := figureWidths(rowFigures, width)
	nameWidth := min(widestName, room, max(room*3/5, minNameWidth))
	valueWidth := room - nameWidth - len(gap)

	heading := output.Cut(topicTitle, nameWidth) + output.Padding(topicTitle, nameWidth) + titles.align(widths) + output.Cut(valueTitle, valueWidth)
	lines := []string{out.Paint(output.Faint, strings.TrimRight(heading, " "))}
	for i := range rows {
		r := &rows[i]
		lead := output.Cut(r.Lines, max(nameWidth*2/3, nameWidth-output.Columns(r.name())))
		name := output.Cut(r.name(), nameWidth-output.Columns(lead))
		line := r.paint(out, lead, name) + output.Padding(lead+name, nameWidth) + rowFigures[i].align(widths) + r.summary(out, valueWidth)
		lines = append(lines, strings.TrimRight(line, " "))
	}
	return lines
}

// RetainedMark is R if all of the topics have a retained message, and r if some have.
func (t Totals) RetainedMark() string {
	switch {
	case t.Retained <= 0:
		return ""
	case t.Retained < t.Topics:
		return "r"
	}
	return "R"
}

// figureWidths returns the widths of the columns of figures that fit into a
// window, and the room that they leave. A narrow window loses columns from the right.
func figureWidths(rows []figures, window int) (widths []int, room int) {
	// These widths hold most figures, so that a live view keeps still.
	needed := [...]int{6, 7, 7, 1}
	for _, row := range rows {
		for i, text := range row {
			needed[i] = max(needed[i], output.Columns(text))
		}
	}

	room = window
	for _, width := range needed {
		if room-width-len(gap) < minNameWidth {
			break
		}
		widths = append(widths, width)
		room -= width + len(gap)
	}
	return widths, room
}

// align sets as many figures as there are widths to the right of their columns, with a gap on each side.
func (f figures) align(widths []int) (text string) {
	for i, width := range widths {
		text += gap + output.Padding(f[i], width) + f[i]
	}
	return text + gap
}

// PerSecond formats a rate, as in "0.2/s" and "1500/s".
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

// ByteSize formats a size, as in "75 B" and "1.2 MB".
func ByteSize(bytes int64) string {
	if bytes < 1000 {
		return fmt.Sprintf("%d B", bytes)
	}
	size := float64(bytes) / 1000
	prefixes := "kMGT"
	for size >= 999.5 && len(prefixes) > 1 {
		size /= 1000
		prefixes = prefixes[1:]
	}
	return fmt.Sprintf("%.3g %cB", size, prefixes[0])
}
