package load

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestScheduleFollowsItsStages(t *testing.T) {
	s := newSchedule([]Stage{{2 * time.Second, 0, 100}, {time.Second, 100, 100}, {time.Second, 0, 0}, {2 * time.Second, 100, 0}}, 0)
	if s.total != 300 || s.length != 6*time.Second {
		t.Fatalf("%d messages in %v", s.total, s.length)
	}
	for n, want := range map[int64]time.Duration{0: 0, 25: time.Second, 100: 2 * time.Second, 150: 2500 * time.Millisecond, 200: 4 * time.Second, 275: 5 * time.Second} {
		if got := s.at(n); (got - want).Abs() > time.Microsecond {
			t.Errorf("message %d is due at %v, want %v", n, got, want)
		}
	}
	for n := range s.total {
		before, after := s.dueBy(s.at(n)-time.Microsecond), s.dueBy(s.at(n)+time.Microsecond)
		if before != n || after != n+1 {
			t.Errorf("around the time of message %d, %d and %d are due", n, before, after)
		}
	}
	if got := s.dueBy(3500 * time.Millisecond); got != 200 {
		t.Errorf("%d are due in the pause, want 200", got)
	}
}

func TestSteadySendsExactlyItsCount(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		rate, count := random.Float64()*float64(int(1)<<random.IntN(24))+0.01, 1+random.Int64N(1<<random.IntN(24))
		if s := newSchedule(Steady(rate, 0, count), count); s.total != count || s.dueBy(s.length+time.Microsecond) != count {
			t.Fatalf("at %v a second, %d became %d", rate, count, s.total)
		}
	}
	if s := newSchedule(Steady(1000, 5*time.Second, 0), 0); s.total != 5000 {
		t.Errorf("1000 a second for 5 s is %d", s.total)
	}
}
