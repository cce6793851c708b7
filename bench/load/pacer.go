package load

import "time"

const (
	// minPacerSleep bounds the pacer's wake-ups, and so the lateness that it adds.
	minPacerSleep = 100 * time.Microsecond
	// Go's timers are good to a millisecond, which would be most of a local broker's latency.
	timerSlack = 2 * time.Millisecond
	// A pacer that wakes this late did not get the processor.
	starvedAfter = 20 * time.Millisecond
)

// sleepUntil reports whether the moment came before the sending was stopped.
func (r *run) sleepUntil(moment int64) bool {
	left := func() time.Duration { return time.Duration(moment-r.clock.now()) * time.Microsecond }
	if coarse := left() - timerSlack; coarse > 0 {
		select {
		case <-time.After(coarse):
		case <-r.stop:
			return false
		}
	}
	for d := left(); d > 0; d = left() {
		nap(d)
	}
	return !r.stopped()
}

// pace calls due for each range of a schedule's turns, when their time has come.
func (r *run) pace(ph *phase, due func(from, to int64)) {
	var last int64
	for n := int64(0); n < ph.schedule.total; {
		wake := max(ph.start+ph.schedule.at(n).Microseconds()+1, last+minPacerSleep.Microseconds())
		if !r.sleepUntil(wake) {
			return
		}
		if last = r.clock.now(); ph.measured && last-wake > starvedAfter.Microseconds() {
			r.overslept.Add(last - wake)
		}
		ready := ph.schedule.dueBy(time.Duration(last-ph.start) * time.Microsecond)
		due(n, ready)
		n = ready
	}
}

// wakePublishers paces a group, whose publishers are nil where another shard has them.
func (r *run) wakePublishers(ph *phase, publishers []*publisher) {
	r.pace(ph, func(from, to int64) {
		for n := from; n < min(to, from+int64(len(publishers))); n++ {
			if p := publishers[n%int64(len(publishers))]; p != nil {
				select {
				case p.wake <- struct{}{}:
				default:
				}
			}
		}
	})
}
