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
		p.Stages, err = readStages(stages)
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

func readStages(list yamlfile.Node) (stages []load.Stage, err error) {
	items, err := list.List()
	if err != nil {
		return nil, err
	}
	rate := 0.0
	for _, item := range items {
		var stage load.Stage
		stage, rate, err = readStage(item, rate)
		if err != nil {
			return nil, err
		}
		stages = append(stages, stage)
	}
	return stages, nil
}

// readStage is given the rate before the stage, and returns the one that the next starts from.
func readStage(item yamlfile.Node, before float64) (stage load.Stage, after float64, err error) {
	var length time.Duration
	rate := before
	setLength := bounded(cli.PositiveDuration, &length)
	keys, err := item.Fields(
		yamlfile.Field{Key: "ramp", Set: setLength},
		yamlfile.Field{Key: "hold", Set: setLength},
		yamlfile.Field{Key: "spike", Set: setLength},
		yamlfile.Field{Key: "rate", Set: cli.Rate(&rate)},
	)
	if err != nil {
		return stage, 0, err
	}
	kind, hasKind := keys.Get("ramp", "hold", "spike")
	_, hasRate := keys.Get("rate")
	switch {
	case !hasKind, len(keys) > 2, len(keys) == 2 && !hasRate:
		return stage, 0, item.Errorf("a stage has exactly one of ramp, hold and spike").WithHint("as in: - {ramp: 10s, rate: 1000}")
	case kind.Key() == "hold":
		return load.Stage{Duration: length, From: rate, To: rate}, rate, nil
	case !hasRate:
		return stage, 0, item.Errorf("a %s needs a rate", kind.Key()).WithHint("as in: - {" + kind.Key() + ": 10s, rate: 1000}")
	case kind.Key() == "ramp":
		return load.Stage{Duration: length, From: before, To: rate}, rate, nil
	}
	return load.Stage{Duration: length, From: rate, To: rate}, before, nil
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
