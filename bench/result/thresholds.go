package result

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/output"
)

// Thresholds are what a run must meet. A zero one is not set.
type Thresholds struct {
	MaxP99   time.Duration
	MaxLoss  *Loss
	MinRate  float64
	Baseline *Baseline
}

// Loss is a number of messages, or a share of those expected.
type Loss struct {
	Value   float64
	Percent bool
}

// ParseLoss reads "0", "10" or "0.1%".
func ParseLoss(text string) (Loss, error) {
	number, isShare := strings.CutSuffix(strings.TrimSpace(text), "%")
	number = strings.TrimSpace(number)
	value, err := parsePlainNumber(number)
	switch {
	case err != nil:
		return Loss{}, errors.New("it must be a number or a share, as in 0, 10 or 0.1%")
	case isShare && value > 100:
		return Loss{}, errors.New("a share cannot be over 100%")
	case !isShare && value != math.Trunc(value):
		return Loss{}, errors.New("a number of messages is whole; for a share, write " + number + "%")
	}
	return Loss{value, isShare}, nil
}

// parsePlainNumber takes no sign, and no NaN.
func parsePlainNumber(text string) (float64, error) {
	text = strings.TrimSpace(text)
	if strings.Trim(text, "0123456789.") != "" {
		return 0, strconv.ErrSyntax
	}
	return strconv.ParseFloat(text, 64)
}

func (l Loss) String() string {
	text := grouped(strconv.FormatFloat(l.Value, 'f', -1, 64))
	if l.Percent {
		text += "%"
	}
	return text
}

// allows forgives only the rounding of a share, so that 7 of 10,000 meet 0.07%.
func (l Loss) allows(lost, of int64) bool {
	if l.Percent {
		return float64(lost) <= l.Value*float64(of)/100*(1+1e-14)
	}
	return float64(lost) <= l.Value
}

// Passed reports that the threshold was met.
func (c Check) Passed() bool { return c.Status == "pass" }

func check(id string, passed bool, expected, observed string) Check {
	if passed {
		return Check{id, "pass", expected, observed}
	}
	return Check{id, "fail", expected, observed}
}

// Judge returns a check for each threshold that is set. What was not measured fails.
func (t Thresholds) Judge(r *Result) (checks []Check) {
	if t.MaxP99 > 0 {
		checks = append(checks, t.judgeP99(r))
	}
	if t.MaxLoss != nil {
		checks = append(checks, t.judgeLoss(r))
	}
	if t.MinRate > 0 {
		rate := r.Throughput()
		least := PerSecond(t.MinRate)
		observed := PerSecond(rate)
		if least == observed && rate != t.MinRate {
			least = decimal(t.MinRate, 3) + "/s"
			observed = decimal(rate, 3) + "/s"
		}
		checks = append(checks, check("bench.min_rate", rate >= t.MinRate, "at least "+least, "the rate was "+observed))
	}
	if t.Baseline != nil {
		checks = append(checks, t.Baseline.judge(r)...)
	}
	if gap := cmp.Or(r.missingShardsWarning(), r.Error); gap != "" && len(checks) > 0 {
		if gap == r.Error {
			gap = "it ended early: " + gap
		}
		checks = append(checks, check("bench.complete", false, "a whole run", gap))
	}
	return checks
}

func (t Thresholds) judgeP99(r *Result) Check {
	const id = "bench.max_p99"
	expected := "at most " + Round(output.Milliseconds(t.MaxP99))
	latency := r.Timings()
	if len(latency) == 0 || latency[0].Percentiles == nil {
		return check(id, false, expected, "no latency was measured")
	}
	// Those were later than any that was measured.
	if unsent := r.Generator.Unsent; 99*unsent > r.Sent {
		return check(id, false, expected, Thousands(unsent)+" that were due could not even be sent")
	}
	p99 := latency[0].Percentiles.P99
	observed := Millis(p99)
	if observed == output.Brief(t.MaxP99) {
		observed = decimal(p99, 3) + " ms"
	}
	return check(id, math.Round(p99*1000)*1000 <= float64(t.MaxP99), expected, "p99 was "+observed)
}

func (t Thresholds) judgeLoss(r *Result) Check {
	const id = "bench.max_loss"
	expected := "at most " + t.MaxLoss.String()
	lost, of := r.Loss()
	switch {
	case r.OnlyPublishes() && r.Settings.QoS == 0:
		return check(id, false, expected, "loss cannot be seen at QoS 0 without subscribers")
	case !r.Measured(LostField):
		return check(id, false, expected, "loss cannot be measured without a stamp")
	case slices.Contains(r.Warnings, UnseenShare):
		return check(id, false, expected, "one shard cannot see the loss of shared subscribers")
	case of == 0:
		return check(id, false, expected, "nothing was there to count")
	}
	observed := Thousands(lost) + " of " + Thousands(of) + " " + r.lossName()
	if lost > 0 {
		observed += " (" + percent(lost, of) + ")"
	}
	return check(id, t.MaxLoss.allows(lost, of), expected, observed)
}

// OnlyPublishes reports a run whose messages no subscriber of its own was there for.
func (r *Result) OnlyPublishes() bool {
	return r.Mode == Pub || r.Mode != Sub && r.Mode != Conn && r.Settings.Subscribers == 0 && r.Expected == 0
}

// Loss is how many failed, and of how many. Both are 0 if the run could not tell.
func (r *Result) Loss() (lost, of int64) {
	switch {
	case r.Mode == Conn:
		return r.Lost + r.Dropped, r.Expected
	case !r.Measured(LostField):
		return 0, 0
	case !r.OnlyPublishes():
		return r.Lost, r.Expected
	case r.Settings.QoS > 0:
		return max(0, r.Sent-r.Acked), r.Sent
	}
	return 0, 0
}

func (r *Result) lossName() string {
	switch {
	case r.Mode == Conn:
		return "failed or dropped"
	case r.OnlyPublishes():
		return "unacknowledged"
	}
	return "lost"
}

// Throughput is the messages a second that got through, each counted once
// however many subscribers it had; in mode Conn, the connections accepted.
func (r *Result) Throughput() float64 {
	switch {
	case r.Mode == Sub || r.Mode == Conn:
		return r.Rate.Received
	case r.OnlyPublishes():
		return r.Rate.Sent
	case r.Expected == 0:
		return 0
	}
	return min(r.Rate.Sent, r.Rate.Received*float64(r.Sent)/float64(r.Expected))
}

// Timing is one kind of latency that a run measures.
type Timing struct {
	Name        string
	Percentiles *Percentiles // nil without samples
	Histogram   Encoded
}

// Timings starts with the one that thresholds and the series are about.
func (r *Result) Timings() []Timing {
	delivery := Timing{"end to end", r.Latency, r.Histograms.Latency}
	ack := Timing{"to the ack", r.AckLatency, r.Histograms.AckLatency}
	switch {
	case r.Mode == Conn:
		delivery.Name = "to CONNACK"
	case r.OnlyPublishes() && r.Settings.QoS == 0:
		return nil
	case r.OnlyPublishes():
		return []Timing{ack}
	case r.AckLatency != nil:
		return []Timing{delivery, ack}
	}
	return []Timing{delivery}
}

// rateTolerance is how far below its target a rate may be.
const rateTolerance = 0.02

// FellBehind reports that less was sent than the target rate called for.
func (r *Result) FellBehind() bool {
	const rounding = 0.05
	return r.Error == "" && (r.Generator.Unsent > 0 || r.Rate.Sent < r.Rate.Target*(1-rateTolerance)-rounding)
}
