package load

import (
	"sync/atomic"
	"time"
)

const (
	// minPacerSleep limits how often the pacer wakes. A message can be this much late.
	minPacerSleep = 100 * time.Microsecond
	// timerSlack is the last part of a wait, which is not left to Go's timers. They can
	// be a millisecond late, and that would be most of a local broker's latency.
	timerSlack = 2 * time.Millisecond
	// starvedAfter is how late a pacer must wake to show that it did not get the processor.
	starvedAfter = 20 * time.Millisecond
)

// pacer waits for the moments at which messages are due. All groups of a run share one.
type pacer struct {
	clock clock
	stop  <-chan struct{}
	// sleep waits out the last timerSlack. Tests in virtual time set [time.Sleep].
	sleep func(time.Duration)
	// overslept adds up the microseconds for which the pacer was starved.
	overslept atomic.Int64
}

// sleepUntil reports whether the moment came before the sending was stopped.
func (p *pacer) sleepUntil(moment int64) bool {
	left := func() time.Duration { return time.Duration(moment-p.clock.now()) * time.Microsecond }
	if coarse := left() - timerSlack; coarse > 0 {
		select {
		case <-time.After(coarse):
		case <-p.stop:
			return false
		}
	}
	for d := left(); d > 0; d = left() {
		p.sleep(d)
	}
	return !isClosed(p.stop)
}

func isClosed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}

// pace follows a phase's schedule, and calls onDue with each range of message
// numbers whose time has come. The range includes from, but not to.
func (p *pacer) pace(ph *phase, onDue func(from, to int64)) {
	var woke int64
	for next := int64(0); next < ph.schedule.total; {
		wakeAt := max(ph.dueAt(next)+1, woke+minPacerSleep.Microseconds())
		if !p.sleepUntil(wakeAt) {
			return
		}
		woke = p.clock.now()
		if late := woke - wakeAt; ph.measured && late > starvedAfter.Microseconds() {
			p.overslept.Add(late)
		}

		due := ph.schedule.dueBy(time.Duration(woke-ph.start) * time.Microsecond)
		onDue(next, due)
		next = due
	}
}

// wakePublishers wakes each publisher of a group when it has a message due.
// A member is nil if it belongs to another shard.
func (p *pacer) wakePublishers(ph *phase, members []*member) {
	clients := int64(len(members))
	wake := func(from, to int64) {
		for n := from; n < min(to, from+clients); n++ {
			if owner := members[n%clients]; owner != nil {
				owner.publisher.wake()
			}
		}
	}
	if ph.schedule != nil {
		p.pace(ph, wake)
	}
	if ph.schedule == nil || ph.measured { // a flood starts, or those finish that have no message left
		wake(0, clients)
	}
}
