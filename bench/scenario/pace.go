package scenario

import (
	"time"

	"mqtk/bench/load"
	"mqtk/internal/cli"
	"mqtk/internal/yamlfile"
)

// readPace reads how fast and for how long a group publishes.
func readPace(item yamlfile.Node, keys yamlfile.Mapping, g *load.Group, rate float64) (err error) {
	p := g.Publish
	stages, staged := keys.Get("stages")
	steady, isSteady := keys.Get("rate", "duration", "count")
	at := steady
	switch {
	case staged && isSteady:
		return steady.Errorf("a group has stages or %s, not both", steady.Key()).WithHint("each stage has a time and a rate of its own")
	case staged:
		p.Stages, err = readStages(stages, g)
		if err != nil {
			return err
		}
		at = stages
	case p.Duration == 0 && p.Count == 0:
		return item.Errorf("group %s would never stop sending", g.Name).WithHint("give it duration, count or stages")
	case rate == 0:
		return nil
	default:
		p.Stages = load.Steady(rate, p.Duration, p.Count)
	}
	switch messages := plannedMessages(p.Stages); {
	case messages <= 1e-6: // what the schedule takes for an error of rounding
		return at.Errorf("group %s would send nothing", g.Name).WithHint("give it a higher rate, or more time")
	case plannedSeconds(p) > maxTime.Seconds():
		return at.Errorf("group %s would send for longer than the limit of %dd", g.Name, maxDays)
	case p.Count == 0 && messages/float64(g.Clients) > float64(load.MaxMessages):
		return at.Errorf("each client of group %s would send more than the limit of %d messages", g.Name, load.MaxMessages)
	}
	return nil
}

// readStormsAlone reads the stages of a group that only subscribes.
func readStormsAlone(keys yamlfile.Mapping, g *load.Group) error {
	list, found := keys.Get("stages")
	if !found {
		return nil
	}
	stages, err := readStages(list, g)
	switch {
	case err != nil:
		return err
	case len(g.Storms) == 0:
		return notPublishing(list, "stages", g)
	case plannedMessages(stages) > 0:
		return notPublishing(list, "rate", g)
	}
	return nil
}

// readStages also gives the group the times of its storms.
func readStages(list yamlfile.Node, g *load.Group) (stages []load.Stage, err error) {
	items, err := list.List()
	if err != nil {
		return nil, err
	}
	rate := 0.0
	var elapsed time.Duration
	for _, item := range items {
		stage, kind, err := readStage(item, rate)
		if err != nil {
			return nil, err
		}
		if kind == "storm" {
			g.Storms = append(g.Storms, elapsed)
		}
		if kind != "spike" {
			rate = stage.To
		}
		stages = append(stages, stage)
		elapsed += stage.Duration
		if elapsed > maxTime {
			return nil, list.Errorf("group %s would send for longer than the limit of %dd", g.Name, maxDays)
		}
	}
	return stages, nil
}

// readStage is given the rate before the stage. kind is the key that has its length.
func readStage(item yamlfile.Node, before float64) (stage load.Stage, kind string, err error) {
	stage = load.Stage{From: before, To: before}
	if word, _ := item.Text(); word == "storm" { // a mapping has no text
		return stage, word, nil
	}
	setLength := bounded(cli.PositiveDuration, &stage.Duration)
	setStorm := func(value string) error {
		if value == "true" { // it takes no time of its own
			return nil
		}
		return bounded(cli.Duration, &stage.Duration)(value)
	}
	keys, err := item.Fields(
		yamlfile.Field{Key: "ramp", Set: setLength},
		yamlfile.Field{Key: "hold", Set: setLength},
		yamlfile.Field{Key: "spike", Set: setLength},
		yamlfile.Field{Key: "storm", Set: setStorm},
		yamlfile.Field{Key: "rate", Set: cli.Rate(&stage.To)},
	)
	if err != nil {
		return stage, "", err
	}
	length, hasKind := keys.Get("ramp", "hold", "spike", "storm")
	_, hasRate := keys.Get("rate")
	switch kind = length.Key(); {
	case !hasKind, len(keys) > 2, len(keys) == 2 && !hasRate:
		return stage, "", item.Errorf("a stage has exactly one of ramp, hold, spike and storm").WithHint("as in: - {ramp: 10s, rate: 1000}")
	case !hasRate && (kind == "ramp" || kind == "spike"):
		return stage, "", item.Errorf("a %s needs a rate", kind).WithHint("as in: - {" + kind + ": 10s, rate: 1000}")
	case kind != "ramp":
		stage.From = stage.To
	}
	return stage, kind, nil
}

func plannedMessages(stages []load.Stage) (messages float64) {
	for _, s := range stages {
		messages += s.Duration.Seconds() * (s.From + s.To) / 2
	}
	return messages
}

// plannedSeconds is how long a group sends at most, or 0 if only the broker decides that.
func plannedSeconds(p *load.Publishing) (seconds float64) {
	if len(p.Stages) == 0 {
		return p.Duration.Seconds()
	}
	for _, s := range p.Stages {
		seconds += s.Duration.Seconds()
	}
	return seconds
}
