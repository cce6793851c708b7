package result

import (
	"testing"
	"time"
)

func TestParseLoss(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]Loss{"0": {}, "10": {10, false}, "0.1%": {0.1, true}, "5 %": {5, true}, "100%": {100, true}} {
		if got, err := ParseLoss(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "%", "-1", "0.5", "101%", "NaN", "Inf", "0x10", "1,5%", "1%%"} {
		if got, err := ParseLoss(text); err == nil {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func TestJudge(t *testing.T) {
	t.Parallel()
	p99 := func(d time.Duration) Thresholds { return Thresholds{MaxP99: d} }
	loss := func(value float64, percent bool) Thresholds { return Thresholds{MaxLoss: &Loss{value, percent}} }
	rate := func(least float64) Thresholds { return Thresholds{MinRate: least} }
	lossy := steady(PubSub, 9993, 1001).with(func(r *Result) { r.Expected = 10000 })
	fanned := steady(PubSub, 270, 1).with(func(r *Result) { r.Sent, r.Expected = 100, 300 })
	unacked := steady(Pub, 10, 2000).with(func(r *Result) { r.Sent = 12 })
	blind := steady(Pub, 10, 1).with(func(r *Result) { r.Settings.QoS = 0 })
	conn := steady(Conn, 8, 1).with(func(r *Result) {
		r.Sent, r.Expected = 10, 10
		r.Dropped = 1
	})
	for _, c := range []struct {
		run  *Result
		goal Thresholds
		want string
	}{
		{lossy, p99(1001 * time.Microsecond), "bench.max_p99 pass"},
		{lossy, p99(time.Millisecond), "fail p99 was 1.001 ms"},
		{unacked, p99(time.Millisecond), "fail p99 was 2.00 ms"},
		{runOf(PubSub), p99(time.Hour), "fail no latency"},
		{blind, p99(time.Hour), "fail no latency"},
		{lossy, loss(7, false), "bench.max_loss pass 7 of 10,000 lost (0.07%)"},
		{lossy, loss(6, false), "fail"},
		{lossy, loss(0.07, true), "pass"},
		{lossy, loss(0.069, true), "fail"},
		{unacked, loss(1, false), "fail 2 of 12 unacknowledged"},
		{blind, loss(100, true), "fail loss cannot be seen"},
		{steady(PubSub, 5, 1).with(func(r *Result) { r.Warnings = []string{UnseenShare} }), loss(0, false), "fail one shard cannot see"},
		{runOf(Sub), loss(0, false), "fail nothing"},
		{conn, loss(2, false), "fail 3 of 10 failed or dropped"},
		{fanned, rate(90), "bench.min_rate pass the rate was 90/s"},
		{fanned, rate(91), "fail"},
		{lossy, rate(9986.2), "fail the rate was 9,986.005/s"},
		{unacked, rate(12), "pass"},
		{conn, rate(9), "fail the rate was 8/s"},
		{steady(Sub, 5, 1), rate(5), "pass"},
		{runOf(PubSub), rate(0.1), "fail the rate was 0/s"},
	} {
		checks := c.goal.Judge(c.run)
		if len(checks) != 1 {
			t.Fatalf("%+v: got %v", c.goal, checks)
		}
		wantWords(t, checks[0].ID+" "+checks[0].Status+" "+checks[0].Observed, c.want)
	}
	if checks := (Thresholds{}).Judge(lossy); checks != nil {
		t.Errorf("with no threshold: %v", checks)
	}
}

func TestARunThatEndedEarlyPassesNothing(t *testing.T) {
	t.Parallel()
	run := steady(PubSub, 10, 1).with(func(r *Result) { r.Error, r.Generator.KeptUp = "interrupted", false })
	checks := Thresholds{MaxP99: time.Hour}.Judge(run)
	if want := (Check{"bench.complete", "fail", "a whole run", "it ended early: interrupted"}); len(checks) != 2 || checks[1] != want {
		t.Errorf("got %v, want %v last", checks, want)
	}
	if checks := (Thresholds{}).Judge(run); len(checks) > 0 {
		t.Errorf("without a threshold, got %v", checks)
	}
	if got := run.GeneratorState().Value; got != "not judged" {
		t.Errorf("the generator %s", got)
	}
}
