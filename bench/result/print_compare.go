package result

import (
	"fmt"
	"slices"
	"strings"

	"mqtk/internal/output"
)

// PrintComparison writes the runs side by side, each with its change from the first.
func PrintComparison(out output.Stream, names []string, runs []*Result) error {
	c := Compare(names, runs)
	text := output.NewReport(out)
	titles := c.titles()
	var legend [][]output.Cell
	for i, r := range runs {
		about := r.Load()
		if titles[i] != c.Runs[i].Name {
			about = c.Runs[i].Name + ": " + about
		}
		legend = append(legend, []output.Cell{{Text: titles[i], Style: output.Cyan}, {Text: about}})
	}
	text.Heading("Runs", "")
	text.Table(2, legend...)

	// Two at a time fit beside the first.
	for from := 1; from < max(2, len(runs)) && len(runs) > 0; from += 2 {
		columns := []int{0, from, from + 1}
		text.Heading("Figures", "with the change from "+titles[0])
		text.Table(2, c.table(titles, columns[:1+min(2, len(runs)-from)])...)
	}

	var settings, warnings [][]output.Cell
	for _, d := range c.Settings {
		settings = append(settings, output.Field(d.Setting, output.Cell{Text: strings.Join(d.Values, " → "), Style: output.Yellow}))
	}
	for i, r := range c.Runs {
		if r.Error != "" {
			warnings = append(warnings, output.Field(titles[i], output.Cell{Text: "PARTIAL: the run ended early: " + r.Error, Style: output.Red}))
		}
		for _, warning := range r.Warnings {
			warnings = append(warnings, output.Field(titles[i], output.Cell{Text: warning, Style: output.Yellow}))
		}
	}
	if len(settings) > 0 {
		text.Heading("Settings that differ", "")
		text.Table(2, settings...)
	}
	if len(warnings) > 0 {
		text.Heading("Warnings", "")
		text.Table(2, warnings...)
	}
	return text.Print()
}

// titles are the names, or numbers if a name is too long to head a column.
func (c Comparison) titles() (titles []string) {
	const longest = 13
	numbered := slices.ContainsFunc(c.Runs, func(r ComparedRun) bool { return output.Columns(r.Name) > longest })
	for i, r := range c.Runs {
		if numbered {
			r.Name = fmt.Sprint("run ", i+1)
		}
		titles = append(titles, r.Name)
	}
	return titles
}

func (c Comparison) table(titles []string, columns []int) [][]output.Cell {
	row := func(label string, cells func(run int) []output.Cell) []output.Cell {
		line := output.Field(label, cells(0)[0])
		for _, run := range columns[1:] {
			line = append(line, cells(run)...)
		}
		return line
	}
	rows := [][]output.Cell{row("", func(run int) []output.Cell { return rightAligned(output.Cyan, titles[run], "") })}
	for _, f := range c.Figures {
		rows = append(rows, row(f.Label, func(run int) []output.Cell {
			v := f.Values[run]
			style := v.Verdict.Tone().style()
			if style == 0 {
				style = output.Faint
			}
			return append(rightAligned(0, v.Text), rightAligned(style, v.ChangeText)...)
		}))
	}
	return rows
}
