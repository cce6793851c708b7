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

// segment is a stage in seconds, and where it begins.
type segment struct {
	start, length float64
	before        float64 // messages due before it
	rate, slope   float64
}

func (l *segment) dueWithin(seconds float64) float64 { return seconds * (l.rate + l.slope*seconds/2) }

// newSchedule ends after count messages, if that is not 0.
func newSchedule(stages []Stage, count int64) *schedule {
	s, due := new(schedule), 0.0
	for _, stage := range stages {
		if seconds := stage.Duration.Seconds(); seconds > 0 {
			l := segment{s.length.Seconds(), seconds, due, stage.From, (stage.To - stage.From) / seconds}
			s.segments, s.length, due = append(s.segments, l), s.length+stage.Duration, due+l.dueWithin(seconds)
		}
	}
	if s.total = int64(math.Ceil(due - 1e-6)); count > 0 && count < s.total {
		s.total, s.length = count, s.at(count)
	}
	return s
}

// at is when message n is due.
func (s *schedule) at(n int64) time.Duration {
	l := &s.segments[sort.Search(len(s.segments), func(i int) bool { return s.segments[i].before > float64(n) })-1]
	into, seconds := float64(n)-l.before, 0.0
	if into > 0 { // the root of dueWithin, in the form that also holds for a slope of 0
		seconds = min(l.length, 2*into/(l.rate+math.Sqrt(max(0, l.rate*l.rate+2*l.slope*into))))
	}
	return time.Duration((l.start + seconds) * float64(time.Second))
}

// dueBy counts the messages that are due once a time has passed.
func (s *schedule) dueBy(elapsed time.Duration) int64 {
	if elapsed < 0 || s.total == 0 {
		return 0
	}
	seconds := elapsed.Seconds()
	l := &s.segments[sort.Search(len(s.segments), func(i int) bool { return s.segments[i].start > seconds })-1]
	n := min(s.total, int64(l.before+l.dueWithin(min(seconds-l.start, l.length)))+1)
	// Rounding, or a pause, may put the last of them a little later.
	if s.at(n-1) > elapsed {
		n--
	}
	return n
}

// shareOf is how many of the first n turns fall to number i of those who take turns.
func shareOf(n int64, i, of int) int64 { return (n + int64(of-1-i)) / int64(of) }
