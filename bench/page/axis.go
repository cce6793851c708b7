package page

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"mqtk/bench/result"
)

// axis maps values onto a side of a chart.
type axis struct {
	low, high float64
	log       bool
	ticks     []tick
}

type tick struct {
	value float64
	label string
}

// scale makes the axis for values from low to high.
type scale func(low, high float64) axis

// place is how far along the axis a value is, from 0 to 1.
func (a axis) place(value float64) float64 {
	value = min(max(value, a.low), a.high)
	if a.log {
		return math.Log(value/a.low) / math.Log(a.high/a.low)
	}
	return (value - a.low) / (a.high - a.low)
}

// roundStep is the least of 1, 2, 5, 10 and so on that reaches least.
func roundStep(least float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(least)))
	for _, times := range []float64{1, 2, 5} {
		if times*power >= least {
			return times * power
		}
	}
	return 10 * power
}

func evenAxis(high, step float64, label func(float64) string) axis {
	a := axis{high: high}
	for i := 0.0; i*step <= high*(1+1e-9); i++ {
		a.ticks = append(a.ticks, tick{i * step, label(i * step)})
	}
	return a
}

func short(value float64) string { return strconv.FormatFloat(value, 'g', 4, 64) }

// rateScale starts at 0, so that a small dip looks small.
func rateScale(_, high float64) axis {
	high = max(high, 1) * 1.02
	step := roundStep(high / 6)
	return evenAxis(math.Ceil(high/step)*step, step, func(rate float64) string {
		prefixes := []string{"", "k", "M", "G", "T"}
		for rate >= 1000 && len(prefixes) > 1 {
			rate, prefixes = rate/1000, prefixes[1:]
		}
		return short(rate) + prefixes[0]
	})
}

// timeScale is in seconds, with ticks that a clock has.
func timeScale(_, high float64) axis {
	const most, minute, hour, day = 8, 60, 3600, 86400
	high = max(high, 0.001)
	step := roundStep(high / most)
	unit := 1.0
	name := " s"
	if step > 10 {
		step = day * roundStep(max(1, high/most/day))
		for _, round := range []float64{15, 30, minute, 2 * minute, 5 * minute, 10 * minute, 15 * minute, 30 * minute, hour, 2 * hour, 3 * hour, 6 * hour, 12 * hour} {
			if round >= high/most {
				step = min(step, round)
			}
		}
	}
	switch {
	case step >= day:
		unit, name = day, " d"
	case step >= hour:
		unit, name = hour, " h"
	case step >= minute:
		unit, name = minute, " min"
	case step < 0.1:
		unit, name = 0.001, " ms"
	}
	return evenAxis(high, step, func(seconds float64) string {
		if seconds == 0 {
			return "0"
		}
		return short(seconds/unit) + name
	})
}

// latencyScale is logarithmic, in milliseconds, so that a stall does not flatten the rest.
func latencyScale(low, high float64) axis {
	const microsecond = 0.001
	low = max(low, microsecond)
	high = max(high, low*1.01)
	marks := []float64{1, 2, 5}
	if high/low > 2000 {
		marks = []float64{1}
	} else if high/low > 100 {
		marks = []float64{1, 3}
	}
	a := axis{log: true}
	for power := -3; ; power++ {
		for _, mark := range marks {
			value := mark * math.Pow10(power)
			if value <= low {
				a.ticks = nil
			}
			a.ticks = append(a.ticks, tick{value, result.Round(value)})
			if value >= high {
				a.low, a.high = a.ticks[0].value, value
				return a
			}
		}
	}
}

// ninesScale is log10(1/(1-p)), on which each further nine of a percentile is one step.
func ninesScale(_, high float64) axis {
	return evenAxis(max(1, high), 1, func(nines float64) string {
		if nines <= 2 {
			return fmt.Sprintf("%.0f%%", percentileAt(nines))
		}
		return "99." + strings.Repeat("9", int(nines)-2) + "%"
	})
}

func percentileAt(nines float64) float64 { return 100 - 100*math.Pow(10, -nines) }
