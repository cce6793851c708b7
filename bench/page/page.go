// Package page writes benchmark results as one self-contained HTML page.
package page

import (
	_ "embed"
	"errors"
	"fmt"
	"io"
	"strings"

	"mqtk/bench/result"
)

//go:embed page.css
var style string

const head = `<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
<title>mqtk bench: %s</title>
`

// Write writes the page for one run, or for several compared with the first.
func Write(w io.Writer, names []string, runs []*result.Result) error {
	d := &document{}
	switch len(runs) {
	case 0:
		return errors.New("there is no result to show")
	case 1:
		d.single(runs[0])
	default:
		d.compared(names, runs)
	}
	d.add("</main></body></html>\n")
	_, err := io.WriteString(w, d.String())
	return err
}

func (d *document) begin(title, about, note string) {
	d.add(head, title)
	d.WriteString("<style>\n" + style + "</style></head>\n")
	d.add(`<body><header><p class="brand">mqtk bench</p><h1>%s</h1><p>%s</p><p class="note">%s</p></header><main>`+"\n", title, about, note)
}

func provenance(r *result.Result) string {
	if r.Started.IsZero() {
		return r.Identity()
	}
	return strings.TrimPrefix(r.Identity()+", "+r.Started.UTC().Format("2006-01-02 15:04:05 UTC"), ", ")
}

func (d *document) single(r *result.Result) {
	d.begin(r.Broker, r.Load(), provenance(r))
	d.alerts("", r)
	d.add(`<div class="tiles">`)
	for _, f := range r.Headlines() {
		d.add(`<div class="tile"><p class="note">%s</p><b class="%s">%s</b><p class="note">%s</p></div>`, f.Label, string(f.Tone), f.Value, f.Note)
	}
	d.add("</div>\n")
	d.checks("Thresholds", r.Checks)
	d.search("Search for the highest rate", r.Search)
	d.chart(throughputOf(r))
	if timings := r.Timings(); len(timings) > 0 {
		d.chart(latencyOf(r))
		curves := percentileChart()
		for i, t := range timings {
			curves.addCurve(t.Name, colour(2*i), t.Histogram)
		}
		if len(curves.lines) > 0 {
			curves.lines[0].filled = true
		}
		d.pair(func() {
			d.chart(curves)
			d.percentiles("Latency", "of the whole run", timings)
		})
	}
	d.reconnects("", r)
	d.failures("Errors", r)
	d.pair(func() {
		d.counts(r)
		d.settings(nil, []*result.Result{r})
	})
}

func (d *document) compared(names []string, runs []*result.Result) {
	c := result.Compare(names, runs)
	var titles []string
	var legend [][]cell
	for i, r := range runs {
		titles = append(titles, c.Runs[i].Name)
		legend = append(legend, []cell{{text: titles[i], class: "text " + colour(i)}, {text: r.Load() + "; " + provenance(r), class: "text left"}})
	}
	title := fmt.Sprint(len(runs), " runs compared")
	differing := "The settings are the same."
	if len(runs) == 2 {
		title = titles[0] + " and " + titles[1]
	}
	if len(c.Settings) > 0 {
		var settings []string
		for _, s := range c.Settings {
			settings = append(settings, s.Setting)
		}
		differing = "Settings that differ: " + strings.Join(settings, ", ") + "."
	}
	d.begin(title, differing, "")
	for i, r := range runs {
		d.alerts(titles[i]+": ", r)
	}
	d.table("Runs", "", nil, legend)
	throughput, latency, curves := comparedCharts(titles, runs)
	figures := func() {
		d.figures(c, titles)
		d.add(`<div class="stack">`)
		d.chart(throughput)
		d.chart(latency)
		d.add("</div>\n")
	}
	if len(runs) == 2 { // more need the whole width
		d.pair(figures)
	} else {
		figures()
	}
	d.chart(curves)
	for i, r := range runs {
		d.checks("Thresholds of "+titles[i], r.Checks)
		d.search("Search of "+titles[i], r.Search)
		d.reconnects(" of "+titles[i], r)
		d.failures("Errors of "+titles[i], r)
	}
	d.settings(runHeads(titles), runs)
}

func (d *document) alerts(whose string, r *result.Result) {
	if r.Error != "" {
		d.alert(result.Bad, "Partial", whose+"the run ended early: "+r.Error)
	}
	for _, warning := range r.Warnings {
		d.alert(result.Caution, "Warning", whose+warning)
	}
}
