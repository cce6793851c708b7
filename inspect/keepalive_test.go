package inspect

import (
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"mqtk/internal/packet"
)

func wantSeconds(t *testing.T, what string, got *float64, want float64) {
	t.Helper()
	if got == nil {
		t.Errorf("%s was not measured", what)
	} else if math.Abs(*got-want) > 0.05 {
		t.Errorf("%s is %v s, want %v s", what, *got, want)
	}
}

func TestCloseIsMeasuredTo50ms(t *testing.T) {
	t.Parallel()
	for k, want := range map[uint16]float64{1: 1.5, 3: 4.5, 4: 6, 60: 90} {
		inVersions(t, func(t *testing.T, r *rig) {
			r.client.Connect.KeepAlive = k
			o := r.run((*inspector).keepAlive)
			o.wantNoFindings()
			wantSeconds(t, "the close", o.KeepAlive.ClosedAfter, want)
			wantSeconds(t, "the will", o.KeepAlive.WillAfter, want)
			if trip := o.KeepAlive.Ping.median; trip != 2*latency {
				t.Errorf("a ping took %v, want %v", trip, 2*latency)
			}
		})
	}
}

func TestCloseBetweenProgressLinesIsMeasured(t *testing.T) {
	inVersions(t, func(t *testing.T, r *rig) {
		r.faults = []fault{edit(up, func(w *wire, _ *packet.Pingreq) { w.sleep(310 * time.Millisecond) })}
		wantSeconds(t, "the close", r.run((*inspector).keepAlive).KeepAlive.ClosedAfter, 9.31)
	})
}

func TestServerKeepAliveIsAdopted(t *testing.T) {
	inVersion(t, packet.V5, func(t *testing.T, r *rig) {
		r.client.Connect.KeepAlive = 60
		r.faults = []fault{announce(packet.ServerKeepAlive, 2), edit(up, func(_ *wire, p *packet.Connect) { p.KeepAlive = 2 })}
		o := r.run((*inspector).keepAlive)
		o.want(askHold.id, pass, "")
		o.want(askTimeout.id, pass, "1.50 K")
		o.want(askWill.id, pass, "")
		if k := o.KeepAlive; k.Requested != 60 || k.Negotiated != 2 {
			t.Errorf("got %+v", k)
		}
		wantSeconds(t, "the close", o.KeepAlive.ClosedAfter, 3)
	})
}

func TestLongServerKeepAliveIsNotWaitedOut(t *testing.T) {
	inVersion(t, packet.V5, func(_ *testing.T, r *rig) {
		r.faults = []fault{announce(packet.ServerKeepAlive, 1200)}
		r.run((*inspector).keepAlive).want(askTimeout.id, skip, "-k 1200 waits for that")
	})
}

func TestKeepAliveZeroIsExplained(t *testing.T) {
	inVersions(t, func(_ *testing.T, r *rig) {
		r.client.Connect.KeepAlive = 0
		o := r.run((*inspector).keepAlive)
		o.want(askPing.id, pass, "")
		for _, q := range []question{askHold, askTimeout, askWill} {
			o.want(q.id, skip, "K = 0 turns keep-alive off")
		}
		r.run(watchAWhile).want(askHold.id, skip, "K = 0")
	})
}

// With K = 3 the next ping is due before --wait runs out.
func TestSlowAnswerIsNotTakenForTheNext(t *testing.T) {
	inVersions(t, func(t *testing.T, r *rig) {
		r.client.Connect.KeepAlive = 3
		r.faults = []fault{onPong(func(w *wire, n int) bool {
			if w.connect.Will != nil && n == 1 {
				w.sleep(2500 * time.Millisecond)
			}
			return false
		})}
		o := r.run((*inspector).keepAlive)
		o.wantNoFindings()
		o.want(askPing.id, pass, "3 pings answered, the slowest in 2.5")
		wantSeconds(t, "the close", o.KeepAlive.ClosedAfter, 4.5)
	})
}

func (o outcome) wantLines(want ...string) {
	o.t.Helper()
	lines := strings.Split(strings.TrimSpace(o.stdout), "\n")
	for i := range max(len(lines), len(want)) {
		if i >= min(len(lines), len(want)) || !strings.Contains(lines[i], want[i]) {
			o.t.Fatalf("want the lines %q, got:\n%s", want, o.stdout)
		}
	}
}

func TestWatchGivesALateAnswerToItsOwnPing(t *testing.T) {
	inVersions(t, func(_ *testing.T, r *rig) {
		r.count, r.interval = 4, 2*time.Second
		r.faults = []fault{onPong(func(w *wire, n int) bool {
			if n == 2 {
				w.sleep(3500 * time.Millisecond)
			}
			return false
		})}
		o := r.run((*inspector).watch)
		o.wantLines("ping 1: 10", "ping 2: no answer within 3s", "ping 2: 3.5", "ping 3: 1.5", "ping 4: 10")
		o.want(askPing.id, warn, "but the slowest in 3.5")
	})
}

func TestWatchCountsMissingAnswers(t *testing.T) {
	inVersions(t, func(_ *testing.T, r *rig) {
		r.count, r.interval = 4, 4*time.Second
		r.faults = []fault{onPong(func(_ *wire, n int) bool { return n > 2 })}
		o := r.run((*inspector).watch)
		o.wantLines("ping 1: 10", "ping 2: 10", "ping 3: no answer", "ping 4: no answer")
		o.want(askPing.id, fail, "2 of 4")
		o.want(askHold.id, skip, "")
	})
}

func (r *rig) watchFor(d time.Duration) outcome {
	ctx, cancel := context.WithTimeout(r.t.Context(), d)
	defer cancel()
	return r.runUntil(ctx, (*inspector).watch)
}

func TestWatchSumsUpAtInterrupt(t *testing.T) {
	inVersions(t, func(_ *testing.T, r *rig) {
		o := r.watchFor(20*time.Second + 3*latency) // a ping is on its way
		o.wantNoFindings()
		o.want(askPing.id, pass, "21 pings")
		o.want(askHold.id, pass, "")
		r.watchFor(2500*time.Millisecond).want(askHold.id, skip, "before 1.5 K")
	})
}

// Each later answer is then taken for that of the ping before, so none is ever overdue.
func TestWatchFindsOneLostAnswerAtInterrupt(t *testing.T) {
	inVersions(t, func(_ *testing.T, r *rig) {
		r.faults = []fault{onPong(func(_ *wire, n int) bool { return n == 3 })}
		r.watchFor(9500*time.Millisecond).want(askPing.id, fail, "9 of 10")
	})
}

func TestJudgeClose(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		after, k, roundTrip time.Duration
		want                status
	}{
		{0, 4000 * ms, 0, fail},
		{3999 * ms, 4000 * ms, 0, fail},
		{4000 * ms, 4000 * ms, 0, warn},
		{5599 * ms, 4000 * ms, 0, warn},
		{5600 * ms, 4000 * ms, 0, pass},
		{6000 * ms, 4000 * ms, 0, pass},
		{7000 * ms, 4000 * ms, 0, pass},
		{7001 * ms, 4000 * ms, 0, warn},
		{7500 * ms, 4000 * ms, 500 * ms, pass},
		{12000 * ms, 4000 * ms, 0, warn},
		{1249 * ms, 1000 * ms, 0, warn},
		{1250 * ms, 1000 * ms, 0, pass},
		{96 * time.Second, time.Minute, 0, pass},
		{97 * time.Second, time.Minute, 0, warn},
	} {
		if got := judgeClose(c.after, c.k, c.roundTrip); got.status != c.want || (got.hint == "") != (c.want == pass) {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}
