package result

import (
	"maps"
	"math"
	"slices"
	"time"
)

// span is a stretch of time, in seconds from the merged start. The zero value is empty.
type span struct{ from, to float64 }

func (s *span) cover(from, length float64) {
	if length == 0 {
		return
	}
	if *s == (span{}) {
		s.from = from
	}
	s.from = min(s.from, from)
	s.to = max(s.to, from+length)
}

func toMicros(seconds float64) float64 { return math.Round(seconds*1e6) / 1e6 }

// idle reports a part in which nothing happened, so that its start says nothing.
func (r *Result) idle() bool { return len(r.Series) == 0 && r.SendingSeconds+r.ReceivingSeconds == 0 }

// alignTimes finds the start, and the spans that the rates are taken over.
func (m *merger) alignTimes(parts []*Result) {
	active := slices.DeleteFunc(slices.Clone(parts), (*Result).idle)
	if len(active) == 0 {
		active = parts
	}
	m.Started = slices.MinFunc(active, func(a, b *Result) int { return a.Started.Compare(b.Started) }).Started
	var sending, receiving span
	lastStart, firstEnd := 0.0, math.Inf(1)
	for _, p := range active {
		start := p.Started.Sub(m.Started).Seconds()
		if p.Mode != Sub {
			sending.cover(start+p.Part.SendingAfter, p.SendingSeconds)
		}
		if p.Mode != Pub {
			receiving.cover(start+p.Part.ReceivingAfter, p.ReceivingSeconds)
		}
		lastStart = max(lastStart, start)
		firstEnd = min(firstEnd, start+max(p.Part.SendingAfter+p.SendingSeconds, p.Part.ReceivingAfter+p.ReceivingSeconds))
	}
	m.Part.SendingAfter = toMicros(sending.from)
	m.SendingSeconds = toMicros(sending.to - sending.from)
	m.Part.ReceivingAfter = toMicros(receiving.from)
	m.ReceivingSeconds = toMicros(receiving.to - receiving.from)
	if lastStart > firstEnd+1 {
		m.warn("the parts did not all run at the same time, or their clocks differ, so the rates are too low; --start-at starts them together")
	}
}

// addHistograms merges the histograms of the whole run, the events and the series.
// Each second of a part goes to the nearest second of the merged series.
func (m *merger) addHistograms(parts []*Result) (err error) {
	var latency, ack, reconnect []Encoded
	seconds := map[int][]Second{}
	for _, p := range parts {
		latency = append(latency, p.Histograms.Latency)
		ack = append(ack, p.Histograms.AckLatency)
		reconnect = append(reconnect, p.Histograms.Reconnect)
		m.addEvents(p.Events, p.Started.Sub(m.Started).Seconds())
		shift := int(p.Started.Sub(m.Started).Round(time.Second) / time.Second)
		for _, s := range p.Series {
			if p.Mode == Pub && m.Mode != Pub { // its times are to the acknowledgement
				s.Latency, s.Histogram = nil, ""
			}
			seconds[s.Second+shift] = append(seconds[s.Second+shift], s)
		}
	}
	m.Latency, m.Histograms.Latency, err = addUp(RunDigits, latency)
	if err != nil {
		return err
	}
	m.AckLatency, m.Histograms.AckLatency, err = addUp(RunDigits, ack)
	if err != nil {
		return err
	}
	m.ReconnectTime, m.Histograms.Reconnect, err = addUp(RunDigits, reconnect)
	if err != nil {
		return err
	}
	for _, at := range slices.Sorted(maps.Keys(seconds)) {
		sum, err := AddSeconds(at, seconds[at])
		if err != nil {
			return err
		}
		m.Series = append(m.Series, sum)
	}
	return nil
}

// AddSeconds makes one entry of a series out of several.
func AddSeconds(at int, seconds []Second) (sum Second, err error) {
	var histograms []Encoded
	for _, s := range seconds {
		addCapped(&sum.Sent, s.Sent)
		addCapped(&sum.Acked, s.Acked)
		addCapped(&sum.Received, s.Received)
		if s.Histogram != "" {
			histograms = append(histograms, s.Histogram)
			sum.Latency = s.Latency
			sum.Histogram = s.Histogram
		}
	}
	sum.Second = at
	if len(histograms) > 1 {
		sum.Latency, sum.Histogram, err = addUp(SecondDigits, histograms)
	}
	return sum, err
}
