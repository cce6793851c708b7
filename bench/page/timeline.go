package page

import (
	"fmt"
	"slices"

	"mqtk/bench/result"
)

// mostPoints keeps a day's page about as small as that of five minutes.
const mostPoints = 400

// slot is the seconds that share a point.
type slot struct {
	from, to float64
	seconds  []result.Second
}

// slotWidth is in seconds, and the same for all runs in a chart.
func slotWidth(runs ...*result.Result) int {
	width := 1
	for _, r := range runs {
		if n := len(r.Series); n > 0 {
			width = max(width, r.Series[n-1].Second/mostPoints+1)
		}
	}
	return width
}

// slotsOf groups a run's seconds into slots of a width.
func slotsOf(r *result.Result, width int) []slot {
	var slots []slot
	for from, to := 0, 0; from < len(r.Series); from = to {
		for to < len(r.Series) && r.Series[to].Second/width == r.Series[from].Second/width {
			to++
		}
		slots = append(slots, slot{float64(r.Series[from].Second), float64(r.Series[to-1].Second) + 1, r.Series[from:to]})
	}
	if len(slots) == 0 {
		return nil
	}
	return endSlotsAt(slots, max(r.SendingSeconds, r.ReceivingSeconds))
}

// endSlotsAt ends the last slot when the run did, which is seldom on a whole second.
// A last slot that is then too short to give a rate joins the one before.
func endSlotsAt(slots []slot, end float64) []slot {
	const shortest = 0.25
	n := len(slots)
	last := &slots[n-1]
	if end == 0 || end >= last.to || end < last.to-1-shortest {
		return slots // the run did not end in or near its last second
	}
	if n == 1 && end > last.from || end-last.from >= shortest {
		last.to = end
		return slots
	}
	if n == 1 || slots[n-2].to != last.from {
		return slots
	}

	// On its own, a sliver with a few late messages would pass for the worst second.
	before := &slots[n-2]
	kept := len(before.seconds) - 1
	joined, err := result.AddSeconds(before.seconds[kept].Second, slices.Concat(before.seconds[kept:], last.seconds))
	if err != nil {
		return slots
	}
	before.to = max(end, before.to)
	before.seconds = append(slices.Clone(before.seconds[:kept]), joined)
	return slots[:n-1]
}

// timeline is a run's series, ready to be drawn.
type timeline []slot

func (t timeline) end() float64 {
	if len(t) == 0 {
		return 0
	}
	return t[len(t)-1].to
}

func (t timeline) line(name, colour string, words func(float64) string, value func(slot) (float64, bool)) line {
	l := line{name: name, colour: colour}
	previous := -1.0
	for _, s := range t {
		y, measured := value(s)
		if !measured {
			continue
		}
		// A piece runs level from the start of its first slot, and to the end of its last.
		if s.from != previous {
			l.pieces = append(l.pieces, []point{{x: s.from, y: y}, {}})
		}
		piece := &l.pieces[len(l.pieces)-1]
		middle := point{(s.from + s.to) / 2, y, fmt.Sprintf("%s from %.0f s: %s", name, s.from, words(y))}
		*piece = append((*piece)[:len(*piece)-1], middle, point{x: s.to, y: y})
		previous = s.to
	}
	return l
}

func (t timeline) rate(name, colour string, count func(result.Second) int64) line {
	return t.line(name, colour, result.PerSecond, func(s slot) (sum float64, _ bool) {
		for _, second := range s.seconds {
			sum += float64(count(second))
		}
		return sum / max(s.to-s.from, 1e-6), true
	})
}

// latency takes a slot's worst second, so that no stall is averaged away.
func (t timeline) latency(name, colour string, of func(*result.Percentiles) float64) line {
	return t.line(name, colour, result.Millis, func(s slot) (worst float64, measured bool) {
		for _, second := range s.seconds {
			if second.Latency != nil {
				worst = max(worst, of(second.Latency))
				measured = true
			}
		}
		return worst, measured
	})
}
