package result

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mqtk/internal/exit"
)

// Baseline is a saved result that a run may be only so much worse than.
type Baseline struct {
	Name string
	*Result
	MaxRegress float64 // in percent
}

// ParseRegress reads "10%".
func ParseRegress(text string) (percent float64, err error) {
	number, isShare := strings.CutSuffix(strings.TrimSpace(text), "%")
	percent, err = parsePlainNumber(number)
	if err != nil || !isShare && percent != 0 {
		return 0, errors.New("it must be a share, as in 10%")
	}
	return percent, nil
}

// CheckLoad refuses a run, or the outline of one that is to come, whose load is not the baseline's.
// The broker and the protocol may differ, since those are what people compare.
func (b *Baseline) CheckLoad(r *Result) error {
	if b.Error != "" {
		return exit.Usage.Errorf("%s cannot be a baseline: its run ended early: %s", b.Name, b.Error)
	}
	before, now := *b.Result, *r
	var differences []string
	differ := func(setting, was, is string) {
		if was != is {
			differences = append(differences, fmt.Sprintf("%s was %s and is %s", setting, was, is))
		}
	}
	differ("--find-max", onOrOff(before.Search != nil), onOrOff(now.Search != nil))
	differ("the part", before.partName(), now.partName())

	ignored := []string{"broker", "protocol", "reconnect", "groups"}
	if before.Settings.Digest != "" && now.Settings.Digest != "" { // then the name says nothing
		ignored = []string{"broker", "protocol", "reconnect", "scenario"}
	} else if before.Search == nil && now.Rate.Target > 0 {
		differ("the target", PerSecond(before.Rate.Target), PerSecond(now.Rate.Target))
	}
	if before.Search != nil {
		ignored = append(ignored, "rate", "scale")
	}
	for _, s := range SettingsOf([]*Result{&before, &now}) {
		if !slices.Contains(ignored, s.Setting) {
			differ(s.Setting, s.Values[0], s.Values[1])
		}
	}
	if len(differences) == 0 {
		return nil
	}
	return exit.Usage.Errorf("%s is of a different load: %s", b.Name, strings.Join(differences, "; ")).
		WithHint("repeat its settings, or save a new baseline; mqtk bench report --compare sets any runs side by side")
}

func onOrOff(on bool) string {
	if on {
		return "on"
	}
	return "off"
}

func (r *Result) partName() string {
	if r.Part == nil || len(r.Part.Shards) == r.Part.Of {
		return "the whole"
	}
	return shardSet{r.Part.Shards, r.Part.Of}.String()
}

func (b *Baseline) judge(r *Result) []Check {
	within := fmt.Sprintf(", within %s%% of the baseline's ", decimal(b.MaxRegress, 3))
	was, is := b.Throughput(), r.Throughput()
	if b.Search != nil && r.Search != nil {
		was, is = b.Search.MaxRate, r.Search.MaxRate
	}
	least := max(0, was*(1-b.MaxRegress/100))
	checks := []Check{check("bench.baseline_rate", is >= least, "at least "+PerSecond(least)+within+PerSecond(was), "the rate was "+PerSecond(is))}

	before, now, which := *b.Result, *r, ""
	if !before.Measured(LatencyField) { // the acknowledgements are all that it timed
		before.Latency, now.Latency = before.AckLatency, now.AckLatency
		which = " to the ack"
	}
	// Two searches end at different rates, where latencies do not compare.
	if timings := before.Timings(); b.Search == nil && len(timings) > 0 && timings[0].Percentiles != nil {
		p99 := timings[0].Percentiles.P99
		c := Thresholds{MaxP99: fromMillis(p99 * (1 + b.MaxRegress/100))}.judgeP99(&now)
		c.ID = "bench.baseline_p99"
		c.Expected += within + Millis(p99) + which
		checks = append(checks, c)
	}
	return checks
}
