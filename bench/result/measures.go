package result

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
)

// measure is a figure that runs can be compared by.
type measure struct {
	id, label string
	better    float64 // 1 if more is better, -1 if less is better, and otherwise 0
	noise     float64 // the largest change, in percent, that counts as the same
	format    func(float64) string
	of        func(*Result) (value float64, measured bool)
}

func measures(runs []*Result) []measure {
	const noise = 1
	whole := func(n float64) string { return decimal(n, 0) }
	sends := func(r *Result) bool { return r.Mode != Sub }
	receives := func(r *Result) bool { return !r.OnlyPublishes() }
	counts := func(r *Result) bool { return receives(r) && r.Mode != Conn && r.Measured(LostField) }
	anyReconnects := slices.ContainsFunc(runs, func(r *Result) bool { return r.Reconnects > 0 })
	sent := "sent"
	received := "received"
	lost := "lost"
	latency := ""

	// The labels are those of a mode only if all runs count the same thing as lost.
	if len(runs) > 0 && !slices.ContainsFunc(runs, func(r *Result) bool { return r.lossName() != runs[0].lossName() }) {
		lost = runs[0].lossName()
		if runs[0].Mode == Conn {
			sent = "attempts"
			received = "accepted"
			lost = "failed"
			latency = "CONNACK "
		}
	}
	list := []measure{
		{"rate.sent", "rate " + sent, 1, noise, PerSecond, func(r *Result) (float64, bool) { return r.Rate.Sent, sends(r) }},
		{"rate.received", "rate " + received, 1, noise, PerSecond, func(r *Result) (float64, bool) { return r.Rate.Received, receives(r) }},
	}
	addLatency := func(id, label string, of func(*Result) *Percentiles) {
		for i, name := range PercentileNames() {
			list = append(list, measure{id + strings.ReplaceAll(name, ".", ""), label + name, -1, noise, Millis, func(r *Result) (float64, bool) {
				return cmp.Or(of(r), &Percentiles{}).Values()[i], of(r) != nil
			}})
		}
	}
	addLatency("latency_ms.", cmp.Or(latency, "latency "), func(r *Result) *Percentiles { return r.Latency })
	addLatency("ack_latency_ms.", "ack ", func(r *Result) *Percentiles { return r.AckLatency })
	addLatency("reconnect_ms.", "reconnect ", func(r *Result) *Percentiles { return r.ReconnectTime })
	return append(list,
		measure{"sent", sent, 0, 0, whole, func(r *Result) (float64, bool) { return float64(r.Sent), sends(r) }},
		measure{"received", received, 0, 0, whole, func(r *Result) (float64, bool) { return float64(r.Received), receives(r) }},
		measure{"lost", lost, -1, 0, whole, func(r *Result) (float64, bool) {
			n, of := r.Loss()
			if r.Mode == Conn { // drops have a row of their own
				n = r.Lost
			}
			return float64(n), of > 0
		}},
		measure{"duplicated", "duplicated", -1, 0, whole, func(r *Result) (float64, bool) { return float64(r.Duplicated), counts(r) }},
		measure{"reordered", "reordered", -1, 0, whole, func(r *Result) (float64, bool) { return float64(r.Reordered), counts(r) }},
		measure{"dropped", "dropped", -1, 0, whole, func(r *Result) (float64, bool) { return float64(r.Dropped), true }},
		measure{"reconnects", "reconnects", 0, 0, whole, func(r *Result) (float64, bool) { return float64(r.Reconnects), anyReconnects }},
		measure{SessionsLostField, "sessions lost", -1, 0, whole, func(r *Result) (float64, bool) {
			return float64(r.SessionsLost), anyReconnects && r.Measured(SessionsLostField)
		}},
		measure{"errors", "errors", -1, 0, whole, func(r *Result) (sum float64, _ bool) {
			for _, n := range r.Errors {
				sum += float64(n)
			}
			return sum, true
		}},
		measure{"generator.cpu_percent", "generator CPU", 0, 0, func(p float64) string { return whole(p) + "%" },
			func(r *Result) (float64, bool) { return r.Generator.CPUPercent, true }},
		measure{"find_max.max_rate", "highest rate", 1, 0, PerSecond, func(r *Result) (float64, bool) {
			return cmp.Or(r.Search, &Search{}).MaxRate, r.Search != nil
		}},
	)
}

func (m measure) row(runs []*Result) Row {
	row := Row{ID: m.id, Label: m.label}
	for i, r := range runs {
		v := Value{Text: "-"}
		if value, measured := m.of(r); measured {
			v.Value, v.Text = &value, m.format(value)
			if i > 0 && row.Values[0].Value != nil {
				m.compareWithFirst(&v, *row.Values[0].Value)
			}
		}
		row.Values = append(row.Values, v)
	}
	return row
}

func (m measure) compareWithFirst(v *Value, first float64) {
	const nothing = 1e-9
	difference, change := *v.Value-first, 0.0
	switch {
	case first > nothing:
		change = 100 * difference / first
		v.Change = new(cmp.Or(math.Round(change*100)/100, 0)) // never -0
		v.ChangeText = formatChange(change)
	case difference > nothing:
		change, v.ChangeText = math.MaxFloat64, "from 0"
	default:
		v.Change = new(0.0)
	}
	switch {
	case m.better == 0:
	case math.Abs(change) <= m.noise:
		v.Verdict = Same
	case change*m.better > 0:
		v.Verdict = Better
	default:
		v.Verdict = Worse
	}
}

func formatChange(percent float64) string {
	switch size := math.Abs(percent); {
	case size < 0.05:
		return ""
	case percent >= 900:
		return "×" + decimal(percent/100+1, 0)
	case size < 10 || percent < -99 && percent > -100:
		return fmt.Sprintf("%+.1f%%", max(percent, -99.9))
	}
	return fmt.Sprintf("%+.0f%%", percent)
}
