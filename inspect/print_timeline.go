package inspect

import (
	"fmt"
	"strings"
	"time"

	"mqtk/internal/output"
)

// timeline is a keep-alive run. closed and will are zero if they never came.
type timeline struct {
	k                     time.Duration
	opened, silent, ended time.Time
	pings                 []time.Time
	closed, will          time.Time
}

const timelineWidth = 70

// draw adds the run as a line, with the deadlines of the silence beneath it.
func (t *timeline) draw(r *output.Report) {
	due := t.silent.Add(t.k * 3 / 2)
	span := max(t.ended.Sub(t.opened), due.Sub(t.opened))
	column := func(at time.Time) int { return min(timelineWidth, int(timelineWidth*at.Sub(t.opened)/span)) }
	silent, end := column(t.silent), column(t.ended)

	held := []rune(strings.Repeat("─", silent+1))
	held[0] = '├'
	for _, ping := range t.pings {
		held[min(silent, column(ping))] = '●'
	}
	last := output.Cell{Text: "✕", Style: output.Red}
	if t.closed.IsZero() {
		last = output.Cell{Text: "▶", Style: output.Yellow}
	}
	r.Line(output.Cell{Text: "  " + string(held), Style: output.Green}, output.Cell{Text: strings.Repeat("·", max(0, end-silent-1))}, last)

	marks := ""
	for _, mark := range []struct {
		at   time.Time
		text string
	}{{t.opened, "connect"}, {t.silent, "silent"}, {t.silent.Add(t.k), "K"}, {due, "1.5 K"}} {
		if gap := column(mark.at) - output.Columns(marks); gap >= 0 {
			marks += strings.Repeat(" ", gap) + "╵" + mark.text
		}
	}
	r.Line(output.Cell{Text: "  " + marks, Style: output.Faint})

	at := func(when time.Time, what string, args ...any) []output.Cell {
		return []output.Cell{{Text: fmt.Sprintf("%.2f s", when.Sub(t.opened).Seconds()), Style: output.Faint, Right: true}, {Text: fmt.Sprintf(what, args...)}}
	}
	rows := [][]output.Cell{at(t.silent, "● the last of %s; silence from here", output.Count(len(t.pings), "ping"))}
	if t.closed.IsZero() {
		rows = append(rows, at(t.ended, "▶ still open, after %s of silence", output.Brief(t.ended.Sub(t.silent))))
	} else {
		rows = append(rows, at(t.closed, "✕ closed after %s of silence; 1.5 K is %s", output.Brief(t.closed.Sub(t.silent)), output.Brief(t.k*3/2)))
	}
	if !t.will.IsZero() {
		rows = append(rows, at(t.will, "  the will arrived"))
	}
	r.Table(2, rows...)
}
