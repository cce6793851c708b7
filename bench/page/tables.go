package page

import (
	"slices"

	"mqtk/bench/result"
)

func runHeads(titles []string) []cell {
	heads := plain("")
	for i, title := range titles {
		heads = append(heads, cell{text: title, class: colour(i)})
	}
	return heads
}

func (d *document) figures(c result.Comparison, titles []string) {
	heads := runHeads(titles)
	for i := range heads[2:] {
		heads[2+i].change = &cell{}
	}
	var rows [][]cell
	for _, f := range c.Figures {
		row := plain(f.Label, f.Values[0].Text)
		for _, v := range f.Values[1:] {
			change := &cell{text: v.ChangeText, class: string(v.Verdict.Tone())}
			if change.class == "" {
				change.class = "guide"
			}
			row = append(row, cell{text: v.Text, change: change})
		}
		rows = append(rows, row)
	}
	d.table("Figures", "with the change from "+titles[0]+": green is better, red is worse", heads, rows)
}

func verdict(passed bool) cell {
	if passed {
		return cell{text: "✓ pass", class: "good"}
	}
	return cell{text: "✗ fail", class: "bad"}
}

func (d *document) checks(title string, checks []result.Check) {
	var rows [][]cell
	for _, c := range checks {
		rows = append(rows, []cell{{text: c.ID}, {text: c.Observed + "; wanted " + c.Expected, class: "text left"}, verdict(c.Passed())})
	}
	d.table(title, "", nil, rows)
}

func (d *document) search(title string, s *result.Search) {
	if s == nil {
		return
	}
	var rows [][]cell
	for _, step := range s.Steps {
		p99 := "-"
		if step.Latency != nil {
			p99 = result.Millis(step.Latency.P99)
		}
		outcome := verdict(step.Passed)
		if step.Reason != "" {
			outcome = cell{text: "✗ " + step.Reason, class: "text bad"}
		}
		rows = append(rows, append(plain(result.PerSecond(step.Rate.Target), result.PerSecond(step.Rate.Sent), p99, result.Thousands(step.Lost)), outcome))
	}
	d.pair(func() {
		d.table(title, s.Outcome(), plain("target", "sent", "p99", "lost", ""), rows)
		if slices.ContainsFunc(s.Steps, func(s result.Step) bool { return s.Latency != nil }) {
			d.chart(searchOf(s))
		}
	})
}

func (d *document) percentiles(title, note string, timings []result.Timing) {
	heads := plain("")
	var rows [][]cell
	for _, t := range timings {
		if t.Percentiles == nil {
			continue
		}
		heads = append(heads, cell{text: t.Name})
		for i, ms := range t.Percentiles.Values() {
			if i == len(rows) {
				rows = append(rows, plain(result.PercentileNames()[i]))
			}
			rows[i] = append(rows[i], cell{text: result.Millis(ms)})
		}
	}
	d.table(title, note, heads, rows)
}

func (d *document) reconnects(whose string, r *result.Result) {
	if r.ReconnectTime == nil && len(r.Events) == 0 {
		return
	}
	var rows [][]cell
	for _, e := range r.Events {
		rows = append(rows, plain(e.Words()...))
	}
	d.pair(func() {
		d.table("Events"+whose, "how long until all were back, and until the backlog had arrived", plain(result.EventHeads()...), rows)
		d.percentiles("Reconnects"+whose, "from the drop until subscribed again", []result.Timing{{Name: "away for", Percentiles: r.ReconnectTime}})
	})
}

func (d *document) counts(r *result.Result) {
	var rows [][]cell
	for _, f := range r.Counts() {
		remark := f.Rate
		if remark == "" {
			remark = f.Note
		}
		rows = append(rows, []cell{{text: f.Label}, {text: f.Value, class: string(f.Tone)}, {text: remark, class: "note"}})
	}
	g := r.GeneratorState()
	rows = append(rows, []cell{{text: g.Label}, {text: g.Value, class: string(g.Tone)}, {text: g.Note, class: "text note"}})
	d.table(r.Unit(), "", nil, rows)
}

func (d *document) failures(title string, r *result.Result) {
	var rows [][]cell
	for _, f := range r.Failures() {
		rows = append(rows, []cell{{text: f.Label, class: "text"}, {text: f.Value, class: string(f.Tone)}})
	}
	d.table(title, "", nil, rows)
}

func (d *document) settings(heads []cell, runs []*result.Result) {
	var rows [][]cell
	for _, s := range result.SettingsOf(runs) {
		row := plain(s.Setting)
		for _, value := range s.Values {
			c := cell{text: value, class: "text"}
			if value != s.Values[0] {
				c.class += " caution"
			}
			row = append(row, c)
		}
		rows = append(rows, row)
	}
	d.table("Settings", "", heads, rows)
}
