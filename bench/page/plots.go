package page

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"mqtk/bench/result"
	"mqtk/internal/output"
)

func sent(s result.Second) int64     { return s.Sent }
func acked(s result.Second) int64    { return s.Acked }
func received(s result.Second) int64 { return s.Received }

func p50(p *result.Percentiles) float64     { return p.P50 }
func p99(p *result.Percentiles) float64     { return p.P99 }
func highest(p *result.Percentiles) float64 { return p.Max }

func slotNote(what string, width int) string {
	if width == 1 {
		return ""
	}
	return "; each point is the " + what + " of " + output.Span(time.Duration(width)*time.Second)
}

func throughputChart(what string, width int) chart {
	return chart{title: "Throughput over time", note: what + " a second" + slotNote("mean", width), x: timeScale, y: rateScale}
}

func latencyChart(what string, width int) chart {
	return chart{title: "Latency over time", note: what + ", on a log scale" + slotNote("worst second", width), x: timeScale, y: latencyScale}
}

func percentileChart() chart {
	return chart{title: "Latency by percentile", note: "each step to the right is ten times rarer", x: ninesScale, y: latencyScale}
}

func throughputOf(r *result.Result) chart {
	width := slotWidth(r)
	t := timeline(slotsOf(r, width))
	c := throughputChart(strings.ToLower(r.Unit()), width)
	out := t.rate("sent", colour(1), sent)
	in := t.rate("received", colour(0), received)
	switch {
	case r.Mode == result.Conn:
		c.lines = []line{t.rate("attempts", colour(1), sent), t.rate("accepted", colour(0), received)}
	case r.Mode == result.Sub:
		c.lines = []line{in}
	case !r.OnlyPublishes():
		c.lines = []line{out, in}
	case r.Settings.QoS > 0:
		c.lines = []line{out, t.rate("acked", colour(2), acked)}
	default:
		c.lines = []line{out}
	}
	c.reach = t.end()
	c.events = r.Events
	c.lines[0].wide = len(c.lines) > 1
	c.lines[len(c.lines)-1].filled = true
	// A scenario's target is only the mean of its stages.
	if r.Rate.Target > 0 && r.Mode != result.Scenario && len(t) > 0 {
		target := line{name: "target", colour: "guide", dashed: true, pieces: [][]point{{{y: r.Rate.Target}, {x: t.end(), y: r.Rate.Target}}}}
		c.lines = slices.Insert(c.lines, 0, target)
	}
	return c
}

func latencyOf(r *result.Result) chart {
	width := slotWidth(r)
	t := timeline(slotsOf(r, width))
	c := latencyChart(r.Timings()[0].Name, width)
	c.reach = t.end()
	c.events = r.Events
	c.lines = []line{t.latency("max", colour(4), highest), t.latency("p99", colour(1), p99), t.latency("p50", colour(0), p50)}
	return c
}

// addCurve draws as far into the tail as the histogram has times for, up to six nines.
func (c *chart) addCurve(name, colour string, encoded result.Encoded) {
	const steps, mostNines = 140, 6
	h, err := encoded.Decode(result.RunDigits)
	if err != nil || h.Count() == 0 {
		return
	}
	reach := min(max(1, math.Log10(float64(h.Count()))+0.31), mostNines) // half a sample more brings in the highest
	var curve []point
	for i := range steps + 1 {
		nines := reach * float64(i) / steps
		curve = append(curve, point{x: nines, y: h.At(max(percentileAt(nines), 1))}) // one early arrival must not stretch the axis
	}
	c.lines = append(c.lines, line{name: name, colour: colour, pieces: [][]point{curve}})
}

func searchOf(s *result.Search) chart {
	var all, passed, failed []point
	for _, step := range s.Steps {
		if step.Latency == nil {
			continue
		}
		p := point{step.Rate.Target, step.Latency.P99, step.String()}
		all = append(all, point{x: p.x, y: p.y})
		if step.Passed {
			passed = append(passed, p)
		} else {
			failed = append(failed, p)
		}
	}
	slices.SortFunc(all, func(a, b point) int { return cmp.Compare(a.x, b.x) })
	return chart{title: "Latency by rate", note: "the p99 of each step, by its target in messages a second", x: rateScale, y: latencyScale, lines: []line{
		{colour: "guide", dashed: true, pieces: [][]point{all}},
		{name: "pass", colour: "good", dotsOnly: true, pieces: [][]point{passed}},
		{name: "fail", colour: "bad", dotsOnly: true, pieces: [][]point{failed}},
	}}
}

func comparedCharts(titles []string, runs []*result.Result) (throughput, latency, curves chart) {
	width := slotWidth(runs...)
	throughput = throughputChart("received", width)
	latency = latencyChart("p99, and p50 dashed", width)
	curves = percentileChart()
	for i, r := range runs {
		t := timeline(slotsOf(r, width))
		name := titles[i]
		rate := t.rate(name, colour(i), received)
		if r.OnlyPublishes() {
			rate = t.rate(name+" (sent)", colour(i), sent)
			name += " (to the ack)"
		}
		median := t.latency("p50 of "+name, colour(i), p50)
		median.name, median.dashed = "", true
		throughput.lines = append(throughput.lines, rate)
		latency.lines = append(latency.lines, median, t.latency(name, colour(i), p99))
		throughput.reach = max(throughput.reach, t.end())
		latency.reach = max(latency.reach, t.end())
		if timings := r.Timings(); len(timings) > 0 {
			curves.addCurve(name, colour(i), timings[0].Histogram)
		}
	}
	return throughput, latency, curves
}
