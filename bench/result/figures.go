package result

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Tone is how a figure should strike the reader.
type Tone string

// The tones. The zero one is neutral.
const (
	Good    Tone = "good"
	Caution Tone = "caution"
	Bad     Tone = "bad"
)

// Figure is a fact of a run in words, for the terminal and the page alike.
type Figure struct {
	Label, Value string
	Rate, Note   string // may be empty
	Tone         Tone
}

// Counts is what the run's mode counted, with the rates.
func (r *Result) Counts() []Figure {
	plain := func(label string, n int64) Figure { return Figure{Label: label, Value: Thousands(n)} }
	fault := func(label string, n, of int64, tone Tone) Figure {
		f := plain(label, n)
		if !r.Measured(strings.ReplaceAll(label, " ", "_")) {
			return Figure{Label: label, Value: "-", Note: notMeasured, Tone: Caution}
		}
		if n > 0 {
			f.Tone = tone
		}
		if n > 0 && of > 0 {
			f.Note = percent(n, of)
		}
		return f
	}
	var reconnects []Figure
	if r.Reconnects > 0 || r.Settings.Churn > 0 || r.Settings.Reconnect {
		reconnects = []Figure{plain("reconnects", r.Reconnects), fault("sessions lost", r.SessionsLost, 0, Bad)}
	}
	sent := plain("sent", r.Sent)
	received := plain("received", r.Received)
	sent.Rate = PerSecond(r.Rate.Sent)
	received.Rate = PerSecond(r.Rate.Received)
	if r.Rate.Target > 0 {
		sent.Note = "target " + PerSecond(r.Rate.Target)
	}
	if r.FellBehind() {
		sent.Tone = Caution
	}
	if !r.Measured(LostField) && r.Received < r.Expected {
		received.Tone = Bad
		received.Note = Thousands(r.Expected-r.Received) + " short"
	}
	if r.Mode == Conn {
		sent.Label = "attempts"
		received.Label = "accepted"
		return append([]Figure{sent, received, fault("failed", r.Lost, r.Expected, Bad), fault("dropped", r.Dropped, r.Received, Bad)}, reconnects...)
	}

	var figures []Figure
	if r.Mode != Sub {
		figures = append(figures, sent)
		if r.Settings.QoS > 0 {
			figures = append(figures, plain("acked", r.Acked))
		}
	}
	if lost, of := r.Loss(); !r.OnlyPublishes() {
		figures = append(figures, plain("expected", r.Expected), received, fault("lost", lost, of, Bad),
			fault("duplicated", r.Duplicated, r.Received, Caution), fault("reordered", r.Reordered, r.Received, Caution))
	} else if r.Settings.QoS > 0 {
		figures = append(figures, fault(r.lossName(), lost, of, Bad))
	}
	if r.Dropped > 0 {
		figures = append(figures, fault("connections dropped", r.Dropped, r.Connected, Bad))
	}
	return append(figures, reconnects...)
}

// Unit is what the run counts.
func (r *Result) Unit() string {
	if r.Mode == Conn {
		return "Connections"
	}
	return "Messages"
}

// Headlines is the few figures that sum the run up.
func (r *Result) Headlines() []Figure {
	rate := Figure{Label: r.Unit(), Value: PerSecond(r.Throughput())}
	if r.Rate.Target > 0 {
		rate.Note = "target " + PerSecond(r.Rate.Target)
	}
	if r.FellBehind() {
		rate.Tone = Caution
	}
	figures := []Figure{rate}
	if r.Search != nil && r.Search.MaxRate > 0 {
		figures[0] = Figure{Label: "Highest rate", Value: PerSecond(r.Search.MaxRate), Note: "found in " + counted(len(r.Search.Steps), "step")}
	}
	if t := r.Timings(); len(t) > 0 && t[0].Percentiles != nil {
		p := t[0].Percentiles
		figures = append(figures, Figure{Label: "Median latency", Value: Millis(p.P50), Note: t[0].Name},
			Figure{Label: "p99 latency", Value: Millis(p.P99), Note: "max " + Millis(p.Max)})
	}
	if lost, of := r.Loss(); of > 0 {
		name := r.lossName()
		f := Figure{Label: strings.ToUpper(name[:1]) + name[1:], Value: Thousands(lost), Note: "of " + Thousands(of), Tone: Good}
		if lost > 0 {
			f.Note = percent(lost, of) + " " + f.Note
			f.Tone = Bad
		}
		figures = append(figures, f)
	}
	if !r.Measured(LostField) {
		figures = append(figures, Figure{Label: "Received", Value: Thousands(r.Received), Note: "of " + Thousands(r.Expected) + "; loss was " + notMeasured})
	}
	return figures
}

// Failures is the errors by reason, the commonest first.
func (r *Result) Failures() (figures []Figure) {
	for _, reason := range slices.SortedFunc(maps.Keys(r.Errors), func(a, b string) int {
		return cmp.Or(cmp.Compare(r.Errors[b], r.Errors[a]), cmp.Compare(a, b))
	}) {
		figures = append(figures, Figure{Label: reason, Value: Thousands(r.Errors[reason]), Tone: Bad})
	}
	return figures
}

// GeneratorState says whether mqtk itself kept up.
func (r *Result) GeneratorState() Figure {
	g := r.Generator
	f := Figure{Label: "generator", Value: "kept up", Tone: Good, Note: decimal(g.CPUPercent, 0) + "% of a core"}
	switch {
	case g.Limited:
		f.Value, f.Tone = "was the limit", Caution
	case r.Error != "" && !r.FellBehind():
		f.Value, f.Tone = "not judged", Caution
	case !g.KeptUp:
		f.Value, f.Tone = "fell behind", Caution
	}
	if r.Rate.Target > 0 {
		f.Note += ", at most " + Millis(g.MaxLag) + " late"
	}
	if g.Unsent > 0 {
		f.Note += ", " + Thousands(g.Unsent) + " never sent"
	}
	return f
}

// Identity is the protocol, the run id and the part, as in "MQTT 5, run a, shard 2/4".
func (r *Result) Identity() string {
	var words []string
	if r.Protocol != "" {
		words = append(words, "MQTT "+r.Protocol)
	}
	if r.Settings.Embedded {
		words = append(words, "embedded")
	}
	if r.RunID != "" {
		words = append(words, "run "+r.RunID)
	}
	if r.Part != nil && r.Part.Of > 1 {
		words = append(words, shardSet{r.Part.Shards, r.Part.Of}.String())
	}
	return strings.Join(words, ", ")
}

// Load says in one sentence what was asked for.
func (r *Result) Load() string {
	s := r.Settings
	pace := "as fast as possible"
	if s.Rate > 0 {
		pace = "at " + PerSecond(s.Rate)
	}
	churn := ""
	if s.Churn > 0 {
		churn = ", with a churn of " + PerSecond(s.Churn)
	}
	if r.Mode == Conn {
		return fmt.Sprintf("%s, opened %s, held for %s", counted(s.Clients, "connection"), pace, seconds(s.Duration)) + churn
	}
	var clients []string
	if s.Publishers > 0 {
		clients = append(clients, counted(s.Publishers, "publisher"))
	}
	if s.Subscribers > 0 {
		clients = append(clients, counted(s.Subscribers, "subscriber"))
	}
	var words []string
	say := func(applies bool, text string) {
		if applies {
			words = append(words, text)
		}
	}
	flagged := r.Mode == PubSub || r.Mode == Pub
	say(s.Scenario != "", "scenario "+s.Scenario)
	say(s.Scale > 0, "at "+decimal(s.Scale, 2)+" times its rates")
	say(len(clients) > 0, strings.Join(clients, " to "))
	say(s.Shared, "shared")
	say(s.Persistent, "persistent")
	say(s.Topics > 1, counted(s.Topics, "topic"))
	say(r.Mode != Scenario, fmt.Sprint("QoS ", s.QoS))
	say(s.Size > 0, counted(s.Size, "byte"))
	say(s.Count > 0, counted(s.Count, "message"))
	say(flagged && s.Duration == 0, pace)
	say(flagged && s.Duration > 0, pace+" for "+seconds(s.Duration))
	say(!flagged && s.Duration > 0, "for "+seconds(s.Duration))
	say(s.Warmup > 0, "after "+seconds(s.Warmup)+" of warm-up")
	return strings.Join(words, ", ") + churn
}

// Setup lists the same settings for every run, with no Value where one does not apply.
func (r *Result) Setup() []Figure {
	s := r.Settings
	setting := func(label string, applies bool, value string) Figure {
		if !applies {
			value = ""
		}
		return Figure{Label: label, Value: value}
	}
	number := func(label string, n int64) Figure { return setting(label, n > 0, Thousands(n)) }
	broker, rate := r.Broker, "as fast as possible"
	if s.Embedded { // its port is new each time
		broker = "embedded"
	}
	if s.Rate > 0 {
		rate = PerSecond(s.Rate)
	}
	return []Figure{
		{Label: "mode", Value: string(r.Mode)}, {Label: "broker", Value: broker}, {Label: "protocol", Value: r.Protocol}, {Label: "scenario", Value: s.Scenario},
		number("publishers", int64(s.Publishers)), number("subscribers", int64(s.Subscribers)), number("clients", int64(s.Clients)),
		number("topics", int64(s.Topics)), setting("size", s.Size > 0, counted(s.Size, "byte")), setting("QoS", r.Mode != Conn, fmt.Sprint(s.QoS)),
		setting("rate", r.Mode != Sub && r.Mode != Scenario, rate), number("count", s.Count),
		setting("duration", s.Duration > 0, seconds(s.Duration)), setting("warm-up", s.Warmup > 0, seconds(s.Warmup)),
		setting("shared", s.Shared, "yes"), setting("persistent", s.Persistent, "yes"),
		setting("churn", s.Churn > 0, PerSecond(s.Churn)), setting("reconnect", s.Reconnect, "yes"),
		{Label: "groups", Value: s.Digest}, setting("scale", s.Scale > 0, decimal(s.Scale, 2)),
	}
}

// Verdict is "pass", or "fail" and why.
func (s Step) Verdict() string {
	if s.Passed {
		return "pass"
	}
	return strings.TrimSuffix("fail: "+s.Reason, ": ")
}

// String is one line for live progress. The reason in it is not escaped.
func (s Step) String() string {
	words := []string{"sent " + PerSecond(s.Rate.Sent)}
	if s.Latency != nil {
		words = append(words, "p99 "+Millis(s.Latency.P99))
	}
	if s.Lost > 0 {
		words = append(words, "lost "+Thousands(s.Lost))
	}
	return fmt.Sprintf("at %s: %s; %s", PerSecond(s.Rate.Target), strings.Join(words, ", "), s.Verdict())
}

// Outcome is what the search found.
func (s *Search) Outcome() string {
	if s.MaxRate == 0 {
		return "no rate passed"
	}
	return "the highest rate that passed is " + PerSecond(s.MaxRate)
}
