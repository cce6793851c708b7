package result

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
)

// No run reaches these limits, and below them no sum or conversion overflows.
const (
	largestCount = 1_000_000_000_000_000
	longestTime  = 9e9 // seconds or milliseconds
)

// counter is a count that adds up when results merge.
type counter struct {
	name  string
	count *int64
}

func (r *Result) counters() []counter {
	return []counter{
		{"connected", &r.Connected}, {"sent", &r.Sent}, {"acked", &r.Acked}, {"expected", &r.Expected}, {"received", &r.Received},
		{"lost", &r.Lost}, {"duplicated", &r.Duplicated}, {"reordered", &r.Reordered}, {"dropped", &r.Dropped}, {"unsent", &r.Generator.Unsent},
		{"reconnects", &r.Reconnects}, {"sessions_lost", &r.SessionsLost},
	}
}

func checkRange[N int | int64 | float64](name string, limit N, values ...N) error {
	for _, value := range values {
		if value < 0 {
			return fmt.Errorf("%s is negative (%v)", name, value)
		} else if value > limit {
			return fmt.Errorf("%s is too large (%v)", name, value)
		}
	}
	return nil
}

func (p *Percentiles) validate() error {
	if p == nil {
		return nil
	}
	if !slices.IsSorted(p.Values()) {
		return errors.New("its percentiles are out of order")
	}
	return checkRange("a latency", longestTime, p.P50, p.Max)
}

func (r Rate) validate() error {
	return checkRange("a rate", largestCount, r.Target, r.Sent, r.Received)
}

func (r *Result) validate() (err error) {
	for _, t := range r.counters() {
		err = cmp.Or(err, checkRange(t.name, largestCount, *t.count))
	}
	for _, n := range r.Errors {
		err = cmp.Or(err, checkRange("a count of errors", largestCount, n))
	}
	for _, e := range r.Events {
		err = cmp.Or(err, e.validate())
	}
	s := r.Settings
	err = cmp.Or(err, r.Rate.validate(), r.Latency.validate(), r.AckLatency.validate(), r.ReconnectTime.validate(),
		checkRange("a time", longestTime, r.SendingSeconds, r.ReceivingSeconds, r.Generator.MaxLag, s.Duration, s.Warmup),
		checkRange("cpu_percent", largestCount, r.Generator.CPUPercent), checkRange("qos", 2, int(s.QoS)),
		checkRange("a setting", math.MaxInt32, s.Publishers, s.Subscribers, s.Clients, s.Topics, s.Size),
		checkRange("a setting", largestCount, s.Rate, float64(s.Count), s.Churn, s.Scale))
	switch {
	case err != nil:
		return err
	case !slices.Contains([]Mode{PubSub, Pub, Sub, Conn, Scenario}, r.Mode):
		return fmt.Errorf("its mode %.40q is not known", r.Mode)
	case r.Measured(LostField) && r.Expected != r.Received+r.Lost:
		return fmt.Errorf("expected (%d) is not received (%d) plus lost (%d)", r.Expected, r.Received, r.Lost)
	case r.Acked > r.Sent:
		return fmt.Errorf("acked (%d) is more than sent (%d)", r.Acked, r.Sent)
	}
	return cmp.Or(r.Part.validate(), r.Search.validate(), r.validateSeries())
}

func (p *Part) validate() error {
	if p == nil {
		return nil
	}
	err := cmp.Or(shardSet{p.Shards, p.Of}.validate(), checkRange("a count of its part", largestCount, p.Owed, p.Copies),
		checkRange("a time", longestTime, p.SendingAfter, p.ReceivingAfter))
	if p.SubOf != 0 || len(p.SubShards) > 0 {
		err = cmp.Or(err, shardSet{p.SubShards, p.SubOf}.validate())
	}
	return err
}

func (s *Search) validate() error {
	if s == nil {
		return nil
	}
	err := checkRange("max_rate", largestCount, s.MaxRate)
	for _, step := range s.Steps {
		err = cmp.Or(err, step.Rate.validate(), step.Latency.validate(), checkRange("a step's lost", largestCount, step.Lost))
	}
	return err
}

func (r *Result) validateSeries() error {
	last := -1
	for _, s := range r.Series {
		if s.Second <= last || s.Second > math.MaxInt32 {
			return fmt.Errorf("second %d of its series is out of place", s.Second)
		}
		if err := cmp.Or(checkRange("a count", largestCount, s.Sent, s.Acked, s.Received), s.Latency.validate()); err != nil {
			return fmt.Errorf("in second %d, %w", s.Second, err)
		}
		last = s.Second
	}
	return nil
}

// check reports a histogram that does not decode, or that holds more than most times.
func (e Encoded) check(digits int, most int64) error {
	if e == "" {
		return nil
	}
	h, err := e.Decode(digits)
	if err == nil && h.Count() > most {
		err = fmt.Errorf("it holds %d times, where there were %d", h.Count(), most)
	}
	return err
}

func (r *Result) validateHistograms() error {
	if err := r.Histograms.Latency.check(RunDigits, r.Received); err != nil {
		return fmt.Errorf("its latency histogram: %w", err)
	}
	if err := r.Histograms.AckLatency.check(RunDigits, r.Acked); err != nil {
		return fmt.Errorf("its ack_latency histogram: %w", err)
	}
	if err := r.Histograms.Reconnect.check(RunDigits, r.Reconnects); err != nil {
		return fmt.Errorf("its reconnect histogram: %w", err)
	}
	for _, s := range r.Series {
		if err := s.Histogram.check(SecondDigits, max(s.Received, s.Acked)); err != nil {
			return fmt.Errorf("the histogram of second %d: %w", s.Second, err)
		}
	}
	return nil
}
