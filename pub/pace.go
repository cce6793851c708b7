package pub

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/pace"
)

// timing is the flags that say when messages go. The zero value sends each at once, one time.
type timing struct {
	pace.Pace
	repeat      int64
	repeatDelay time.Duration
}

func (p *timing) flags() []*cli.Flag {
	return []*cli.Flag{
		{Name: "rate", Arg: "R", Set: cli.Rate(&p.Rate), Help: "at most this many messages a second, as in 100, 10k or 30/m"},
		{Name: "replay", Set: p.setSpeed, Help: "with --json: keep the recording's timing; --replay=2 is twice as fast"},
		{Name: "repeat", Arg: "N", Set: cli.Number(&p.repeat, 1, 1<<62), Help: "send the one message N times"},
		{Name: "repeat-delay", Arg: "SECS", Set: cli.Duration(&p.repeatDelay), Help: "with this long between them"},
	}
}

func (p *timing) setSpeed(value string) (err error) {
	if value == "true" { // the flag alone
		value = "1"
	}
	p.Speed, err = strconv.ParseFloat(strings.TrimSuffix(value, "x"), 64)
	inRange := p.Speed >= 1e-3 && p.Speed <= 1e9 // which NaN is not
	if err != nil || !inRange {
		return errors.New("it must be a speed such as 2 or 0.5")
	}
	return nil
}
