package load

import "cmp"

// phase is the warm-up of a group, or its measured part. Its times are Unix microseconds.
type phase struct {
	mark     mark
	measured bool
	start    int64
	schedule *schedule
	// A phase without a schedule is a flood. It ends after count messages of
	// the whole group or at end, whichever of the two is not 0.
	count, end int64
}

// dueAt is when message n of the whole group is due. The phase must have a schedule.
func (ph *phase) dueAt(n int64) int64 { return ph.start + ph.schedule.at(n).Microseconds() }

// phases returns a group's warm-up, if there is one, and its measured part.
func (r *run) phases(p *Publishing, start int64) []*phase {
	epoch := start + r.plan.Warmup.Microseconds()
	warm := &phase{mark: r.warmMark, start: start, end: epoch}
	measured := &phase{mark: r.mark, measured: true, start: epoch, count: p.Count}
	if len(p.Stages) > 0 {
		rate := cmp.Or(p.Stages[0].From, p.Stages[0].To)
		warm.schedule = newSchedule([]Stage{{r.plan.Warmup, rate, rate}}, 0)
		measured.schedule = newSchedule(p.Stages, p.Count)
		measured.end = epoch + measured.schedule.length.Microseconds()
	} else if p.Duration > 0 {
		measured.end = epoch + p.Duration.Microseconds()
	}
	return []*phase{warm, measured}
}
