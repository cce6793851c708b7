package inspect

import (
	"fmt"
	"strings"

	"mqtk/internal/output"
)

var statusStyles = map[status]output.Style{pass: output.Green, warn: output.Yellow, fail: output.Red, skip: output.Faint}

func (s status) cell() output.Cell { return output.Cell{Text: string(s), Style: statusStyles[s]} }

// addChecks lists the checks that need nothing done, and then the findings, the worst last.
func (r *report) addChecks(text *output.Report) {
	if len(r.Checks) == 0 {
		return
	}
	var rows [][]output.Cell
	var lastSkip string
	for _, c := range r.Checks {
		detail := output.Cell{Text: c.Observed}
		switch {
		case c.Status == warn || c.Status == fail:
			detail.Text = "see below"
		case c.Status == skip && c.Observed == lastSkip:
			detail = output.Cell{Text: "for the same reason", Style: output.Faint}
		case c.Status == skip && c.Hint != "":
			detail.Text += "; " + c.Hint
		}
		lastSkip = ""
		if c.Status == skip {
			lastSkip = c.Observed
		}
		rows = append(rows, []output.Cell{c.Status.cell(), {Text: c.ID}, detail})
	}
	text.Heading("Checks", "")
	text.Table(2, rows...)

	var counts []string
	for _, s := range []status{pass, skip, warn, fail} {
		if n := r.count(s); n > 0 {
			counts = append(counts, fmt.Sprint(n, " ", s))
		}
	}
	if r.count(warn)+r.count(fail) == 0 {
		heading := "No findings"
		if r.Error != "" {
			heading = "Ended early"
		}
		text.Heading(heading, strings.Join(counts, ", "))
		return
	}
	text.Heading("Findings", strings.Join(counts, ", "))
	var lastHint string
	for _, s := range []status{warn, fail} {
		for _, c := range r.Checks {
			if c.Status == s {
				if c.Hint == lastHint && c.Hint != "" {
					c.Hint = "as above"
				} else {
					lastHint = c.Hint
				}
				r.addFinding(text, c)
			}
		}
	}
}

func (r *report) addFinding(text *output.Report, c check) {
	text.Table(2, []output.Cell{c.Status.cell(), {Text: c.ID, Style: output.Bold}})
	rows := [][]output.Cell{output.TextField("expected", c.Expected), output.TextField("seen", c.Observed)}
	if c.Rule != "" {
		spec := "3.1.1"
		if r.Protocol == "5" {
			spec = "5"
		}
		rows = append(rows, output.TextField("rule", fmt.Sprintf("%s in MQTT %s", c.Rule, spec)))
	}
	if c.Hint != "" {
		rows = append(rows, output.TextField("try", c.Hint))
	}
	text.Table(8, rows...)
}
