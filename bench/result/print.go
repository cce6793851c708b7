package result

import (
	"strings"

	"mqtk/internal/output"
)

func (t Tone) style() output.Style {
	switch t {
	case Good:
		return output.Green
	case Caution:
		return output.Yellow
	case Bad:
		return output.Red
	}
	return 0
}

func rightAligned(style output.Style, texts ...string) []output.Cell {
	cells := output.Styled(style, texts...)
	for i := range cells {
		cells[i].Right = true
	}
	return cells
}

// Print writes the summary for people.
func (r *Result) Print(out output.Stream) error {
	text := output.NewReport(out)
	if output.Columns(r.Broker+"  "+r.Identity()) <= output.Width {
		text.Heading(r.Broker, r.Identity())
	} else {
		text.Heading(r.Broker, "")
		text.Table(2, output.Styled(output.Faint, r.Identity()))
	}
	text.Table(2, output.Plain(r.Load()))
	if r.Error != "" {
		text.Line()
		text.Table(0, output.Styled(output.Red, "PARTIAL", "the run ended early: "+r.Error))
	}
	r.addCounts(text)
	r.addLatency(text)
	r.addReconnects(text)
	r.addErrors(text)
	r.addGenerator(text)
	r.addSearch(text)
	r.addChecks(text)
	return text.Print()
}

func (r *Result) addCounts(text *output.Report) {
	var rows [][]output.Cell
	for _, f := range r.Counts() {
		row := output.Field(f.Label, rightAligned(f.Tone.style(), f.Value)...)
		if f.Rate == "" {
			row = append(row, rightAligned(f.Tone.style(), f.Note)...)
		} else {
			row = append(append(row, rightAligned(output.Cyan, f.Rate)...), output.Cell{Text: f.Note, Style: output.Faint})
		}
		rows = append(rows, row)
	}
	remark := ""
	if took := max(r.SendingSeconds, r.ReceivingSeconds); took > 0 {
		remark = "in " + seconds(took)
	}
	text.Heading(r.Unit(), remark)
	text.Table(2, rows...)
}

func (r *Result) addLatency(text *output.Report) {
	rows := [][]output.Cell{percentileHeads()}
	var first Timing
	for _, t := range r.Timings() {
		if t.Percentiles == nil {
			continue
		}
		if len(rows) == 1 {
			first = t
		}
		rows = append(rows, percentileRow(t.Name, t.Percentiles))
	}
	var remarks []string
	if r.Rate.Target > 0 && len(rows) > 1 {
		remarks = append(remarks, "from when each was due")
	}
	if !r.Measured(LatencyField) {
		remarks = append(remarks, "end to end was "+notMeasured)
	}
	if len(rows) > 1 || len(remarks) > 0 {
		text.Heading("Latency", strings.Join(remarks, "; "))
	}
	if len(rows) == 1 {
		return
	}
	text.Table(2, rows...)
	if h, err := first.Histogram.Decode(RunDigits); err == nil && h.Count() > 0 {
		text.Heading("Distribution", first.Name)
		text.Table(2, histogramRows(h)...)
	}
}

func percentileHeads() []output.Cell {
	return output.Field("", rightAligned(output.Faint, PercentileNames()...)...)
}

func percentileRow(name string, p *Percentiles) []output.Cell {
	row := output.Field(name)
	for _, ms := range p.Values() {
		row = append(row, rightAligned(0, Millis(ms))...)
	}
	return row
}

func (r *Result) addReconnects(text *output.Report) {
	if r.ReconnectTime != nil {
		text.Heading("Reconnects", "from the drop until subscribed again")
		text.Table(2, percentileHeads(), percentileRow("away for", r.ReconnectTime))
	}
	if len(r.Events) == 0 {
		return
	}
	rows := [][]output.Cell{rightAligned(output.Faint, EventHeads()...)}
	for _, e := range r.Events {
		words := e.Words()
		rows = append(rows, output.Field(words[0], rightAligned(0, words[1:]...)...))
	}
	text.Heading("Events", "how long until all were back, and until the backlog had arrived")
	text.Table(2, rows...)
}

func histogramRows(h Histogram) (rows [][]output.Cell) {
	const mostBins, barWidth = 12, 36
	bins, tallest := h.bins(mostBins), int64(0)
	for _, b := range bins {
		tallest = max(tallest, b.count)
	}
	for _, b := range bins {
		row := rightAligned(output.Faint, "< "+Round(float64(b.edge)/1000))
		if b.count > 0 {
			bar := strings.Repeat("■", int(barWidth*float64(b.count)/float64(tallest)+0.5))
			if bar == "" { // a tail that is too thin for a block must still show
				bar = "·"
			}
			row = append(row, output.Cell{Text: Thousands(b.count), Right: true},
				output.Cell{Text: percent(b.count, h.Count()), Style: output.Faint, Right: true}, output.Cell{Text: bar, Style: output.Cyan})
		}
		rows = append(rows, row)
	}
	return rows
}

func (r *Result) addErrors(text *output.Report) {
	var rows [][]output.Cell
	for _, f := range r.Failures() {
		rows = append(rows, append(rightAligned(f.Tone.style(), f.Value), output.Cell{Text: f.Label}))
	}
	if len(rows) > 0 {
		text.Heading("Errors", "")
		text.Table(2, rows...)
	}
}

func (r *Result) addGenerator(text *output.Report) {
	f := r.GeneratorState()
	text.Heading("Generator", "")
	text.Table(2, []output.Cell{{Text: f.Value, Style: f.Tone.style()}, {Text: f.Note, Style: output.Faint}})
	if len(r.Warnings) > 0 {
		text.Heading("Warnings", "")
	}
	for _, warning := range r.Warnings {
		text.Table(2, output.Styled(output.Yellow, "!", warning))
	}
}

func status(passed bool) output.Cell {
	if passed {
		return output.Cell{Text: "pass", Style: output.Green}
	}
	return output.Cell{Text: "FAIL", Style: output.Red}
}

func (r *Result) addSearch(text *output.Report) {
	if r.Search == nil {
		return
	}
	rows := [][]output.Cell{output.Field("", rightAligned(output.Faint, "target", "sent", "p99", "lost")...)}
	for _, s := range r.Search.Steps {
		p99, style := "-", output.Style(0)
		if s.Latency != nil {
			p99 = Millis(s.Latency.P99)
		}
		if s.Passed && s.Rate.Target == r.Search.MaxRate {
			style = output.Bold
		}
		row := append([]output.Cell{status(s.Passed)}, rightAligned(style, PerSecond(s.Rate.Target), PerSecond(s.Rate.Sent), p99, Thousands(s.Lost))...)
		rows = append(rows, append(row, output.Cell{Text: s.Reason}))
	}
	text.Heading("Search", r.Search.Outcome())
	text.Table(2, rows...)
}

func (r *Result) addChecks(text *output.Report) {
	var rows [][]output.Cell
	for _, c := range r.Checks {
		rows = append(rows, []output.Cell{status(c.Passed()), {Text: c.ID}, {Text: c.Observed + "; wanted " + c.Expected}})
	}
	if len(rows) > 0 {
		text.Heading("Thresholds", "")
		text.Table(2, rows...)
	}
}
