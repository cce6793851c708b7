package result

import (
	"math/rand/v2"
	"strings"
	"testing"

	"mqtk/internal/output"
)

func wantNarrow(t *testing.T, text string) {
	t.Helper()
	for line := range strings.SplitSeq(text, "\n") {
		if output.Columns(line) > output.Width {
			t.Errorf("too wide: %s", line)
		}
	}
	wantWords(t, text, "!NaN", "!Inf", "!\x1b")
}

func TestPrintShowsWhatTheModeMeasured(t *testing.T) {
	t.Parallel()
	for mode, want := range map[Mode][]string{
		PubSub: {"1 publisher to 1 subscriber", "sent 1,200 1,200/s", "lost 0 duplicated 0", "end to end 1.50 ms", "< 2 ms 1,200 100% ■", "!PARTIAL"},
		Pub:    {"acked 1,200 unacknowledged 0", "to the ack 1.50 ms", "!received", "!lost", "!end to end"},
		Sub:    {"received 1,200", "!sent", "!acked"},
		Conn:   {"attempts 1,200", "accepted 1,200", "dropped 0", "to CONNACK 1.50 ms", "!Messages", "!duplicated"},
	} {
		wantWords(t, printed(t, false, steady(mode, 1200, 1500).Print), want...)
		wantNarrow(t, printed(t, false, (&Result{Mode: mode}).Print))
	}
}

func TestPrintTrouble(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("some words ", 12)
	r := runOf(PubSub, randomTimes(rand.New(rand.NewPCG(1, 1)), 3)...).with(func(r *Result) {
		r.Sent = 2_000_000_000
		r.Expected = 2_000_000_000
		r.Received = 1_999_000_000
		r.Rate.Target = 1e9
		r.Error = long
		r.Warnings = []string{long}
		r.Errors = map[string]int64{"rare": 1, "\x1b[2J" + long: 1000}
		r.Generator = Generator{Limited: true, Unsent: 5}
		r.Search = &Search{MaxRate: 1000, Steps: []Step{{Rate: Rate{1000, 1000, 1000}, Passed: true}, {Rate: Rate{2000, 1500, 0}, Latency: r.Latency, Reason: long}}}
	})
	r.Checks = Thresholds{MaxLoss: &Loss{}}.Judge(r)
	text := printed(t, false, r.Print)
	wantNarrow(t, text)
	wantWords(t, text, "PARTIAL", "lost 1,000,000 0.05%", "target 1,000,000,000/s", "words 1 rare", "was the limit", "5 never sent",
		"passed is 1,000/s", "FAIL 2,000/s 1,500/s", "Thresholds FAIL bench.max_loss")
	wantWords(t, printed(t, true, r.Print), output.Stream{Colour: true}.Paint(output.Red, "1,000,000"))
	wantWords(t, Step{Rate: Rate{2000, 1500, 0}, Latency: &Percentiles{P99: 120}, Lost: 3, Reason: "slow"}.String(), "at 2,000/s: sent 1,500/s, p99 120 ms, lost 3; fail: slow")
}

func TestBinsHoldEveryTime(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(3, 3))
	for _, times := range append(randomTimes(random, 10), []int64{0}, []int64{999, 1000}, []int64{0, highestMicros}) {
		h := NewHistogram(RunDigits)
		for _, micros := range times {
			h.Record(micros, 1)
		}
		bins, below := h.bins(12), int64(0)
		for _, b := range bins {
			var least, most int64 // a time is known to three digits
			for _, micros := range times {
				if micros < b.edge {
					least++
				}
				if micros < b.edge+b.edge/1024 {
					most++
				}
			}
			below += b.count
			if below < least || below > most {
				t.Fatalf("%d are below %d, not %d", least, b.edge, below)
			}
		}
		if len(bins) > 12 || below != int64(len(times)) || bins[0].count == 0 || bins[len(bins)-1].count == 0 {
			t.Errorf("%v gave %v", times, bins)
		}
	}
}

func TestWords(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{
		{Thousands(999), "999"}, {Thousands(-123456), "-123,456"}, {Thousands(1000000), "1,000,000"},
		{PerSecond(0.25), "0.25/s"}, {PerSecond(10), "10/s"}, {PerSecond(9998.7), "9,999/s"},
		{percent(1, 1e9), "0.0000001%"}, {percent(99999, 100000), "99.9%"}, {percent(5, 5), "100%"}, {percent(0, 0), "0%"},
		{Round(0.015), "0.015 ms"}, {Round(1500), "1.5 s"}, {formatChange(-99.99), "-99.9%"}, {formatChange(1900), "×20"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestCompare(t *testing.T) {
	t.Parallel()
	names := []string{"old", "new"}
	broken := steady(PubSub, 200, 1500).with(func(r *Result) {
		r.Expected = 203
		r.Settings.Size = 50
		r.Error = "it broke"
	})
	runs := []*Result{steady(PubSub, 100, 1000), broken}
	wantWords(t, saved(t, Compare(names, runs)),
		`"rate.sent","values":[{"value":100},{"value":200,"change_percent":100,"verdict":"better"}]`,
		`"latency_ms.p999","values":[{"value":1},{"value":1.5,"change_percent":50,"verdict":"worse"}]`,
		`"lost","values":[{"value":0},{"value":3,"verdict":"worse"}]`,
		`"errors","values":[{"value":0},{"value":0,"change_percent":0,"verdict":"same"}]`,
		`"different_settings":[{"setting":"size","values":["100 bytes","50 bytes"]}]`, "!ack_latency")
	write := func(out output.Stream) error { return PrintComparison(out, names, runs) }
	wantWords(t, printed(t, false, write), "rate sent 100/s 200/s +100%", "size 100 bytes → 50 bytes", "new PARTIAL")
	paint := output.Stream{Colour: true}.Paint
	wantWords(t, printed(t, true, write), paint(output.Green, "+100%"), paint(output.Red, "+50%"))

	names, runs = []string{strings.Repeat("long/", 8)}, append(runs, &Result{}, &Result{Mode: Conn}, steady(Pub, 1, 1), steady(Sub, 1, 1))
	for len(runs) > 0 {
		wantNarrow(t, printed(t, false, write))
		saved(t, Compare(names, runs))
		runs = runs[1:]
	}
	wantNarrow(t, printed(t, false, write))
}
