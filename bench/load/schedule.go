package load

import (
	"math"
	"sort"
	"time"
)

// schedule says when each message of a group is due, counted from 0. It is
// arithmetic alone, so a sender that is late knows what it has to catch up on.
type schedule struct {
	segments []segment
	total    int64
	length   time.Duration
}

// segment is a stage of a schedule. Its times are in seconds.
type segment struct {
	start, length float64
	before        float64 // how many messages are due before it
	rate, slope   float64 // the rate at its start, and how much that grows each second
}

func (seg *segment) dueWithin(seconds float64) float64 {
	return seconds * (seg.rate + seg.slope*seconds/2)
}

// newSchedule returns a schedule that ends after count messages, if count is not 0.
func newSchedule(stages []Stage, count int64) *schedule {
	s := new(schedule)
	due := 0.0
	for _, stage := range stages {
		seconds := stage.Duration.Seconds()
		if seconds <= 0 {
			continue
		}
		next := segment{
			start:  s.length.Seconds(),
			length: seconds,
			before: due,
			rate:   stage.From,
			slope:  (stage.To - stage.From) / seconds,
		}
		s.segments = append(s.segments, next)
		s.length += stage.Duration
		due += next.dueWithin(seconds)
	}

	const roundingError = 1e-6
	s.total = int64(math.Ceil(due - roundingError))
	if count > 0 && count < s.total {
		s.total, s.length = count, s.at(count)
	}
	return s
}

// at is when message n is due.
func (s *schedule) at(n int64) time.Duration {
	seg := &s.segments[sort.Search(len(s.segments), func(i int) bool { return s.segments[i].before > float64(n) })-1]
	into, seconds := float64(n)-seg.before, 0.0
	if into > 0 {
		// This solves dueWithin(seconds) = into, in a form that also holds for a slope of 0.
		seconds = min(seg.length, 2*into/(seg.rate+math.Sqrt(max(0, seg.rate*seg.rate+2*seg.slope*into))))
	}
	return time.Duration((seg.start + seconds) * float64(time.Second))
}

// dueBy counts the messages that are due once a time has passed.
func (s *schedule) dueBy(elapsed time.Duration) int64 {
	if elapsed < 0 || s.total == 0 {
		return 0
	}
	seconds := elapsed.Seconds()
	seg := &s.segments[sort.Search(len(s.segments), func(i int) bool { return s.segments[i].start > seconds })-1]
	n := min(s.total, int64(seg.before+seg.dueWithin(min(seconds-seg.start, seg.length)))+1)
	// Rounding, or a pause, may put the last of them a little later.
	if s.at(n-1) > elapsed {
		n--
	}
	return n
}

// shareOf is how many of the first n messages fall to sender i, when several senders take turns.
func shareOf(n int64, i, of int) int64 { return (n + int64(of-1-i)) / int64(of) }
