package result

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestMergeEqualsOneRecording(t *testing.T) {
	t.Parallel()
	for seed := range uint64(8) {
		random := rand.New(rand.NewPCG(seed, 1))
		of := 3 + random.IntN(3)
		all, parts := make([][]int64, 5), make([]*Result, of)
		for i := range parts {
			late := min(i, 2)
			times := randomTimes(random, 3)
			for second, some := range times {
				all[late+second] = append(all[late+second], some...)
			}
			parts[i] = runOf(PubSub, times...).shard(i+1, of)
			parts[i].Started = noon.Add(time.Duration(late) * time.Second)
		}
		random.Shuffle(of, func(i, j int) { parts[i], parts[j] = parts[j], parts[i] })
		want := saved(t, runOf(PubSub, all...).with(func(r *Result) { r.Connected = int64(2 * of) }))
		if got := saved(t, merged(t, parts...)); got != want {
			t.Fatalf("seed %d: got\n%s\nwant\n%s", seed, got, want)
		}
		if got := saved(t, merged(t, append(slices.Clone(parts[2:]), merged(t, parts[:2]...))...)); got != want {
			t.Fatalf("seed %d, in two steps: got\n%s\nwant\n%s", seed, got, want)
		}
	}
}

func TestMergeExpected(t *testing.T) {
	t.Parallel()
	pub := func(n int) *Result { return steady(Pub, n, 900_000) }
	sub := func(n int, copies int64) *Result {
		return steady(Sub, n, 1000).with(func(r *Result) { r.Part.Copies, r.Warnings = copies, []string{UnseenTail} })
	}
	shared := func(n int, seen int64) *Result {
		return sub(n, 1).with(func(r *Result) { r.Settings.Shared, r.Expected = true, seen })
	}
	owing := func(mode Mode, n, of int) *Result {
		return steady(mode, 10, 1000).shard(n, of).with(func(r *Result) { r.Expected, r.Part.Owed = 11, 15 })
	}
	churning := func(n int) *Result {
		return owing(Scenario, n, 2).with(func(r *Result) { r.Reconnects, r.Warnings = 3, []string{UnseenShare} })
	}
	for name, c := range map[string]struct {
		parts    []*Result
		mode     Mode
		expected int64
		part     bool
		warnings string
	}{
		"all shards":         {[]*Result{owing(PubSub, 1, 2), owing(PubSub, 2, 2)}, PubSub, 30, false, "!the"},
		"a scenario":         {[]*Result{owing(Scenario, 1, 2), owing(Scenario, 2, 2)}, Scenario, 30, false, "!the"},
		"connections":        {[]*Result{owing(Conn, 1, 2), owing(Conn, 2, 2)}, Conn, 22, false, "!the"},
		"shards missing":     {[]*Result{owing(PubSub, 4, 9), owing(PubSub, 2, 9)}, PubSub, 22, true, "shards 1, 3 and 5-9 of 9"},
		"halves":             {[]*Result{sub(18, 2), pub(10)}, PubSub, 20, false, "!the"},
		"several listeners":  {[]*Result{sub(18, 2), pub(10), sub(9, 1)}, PubSub, 30, false, "!the"},
		"sharded halves":     {[]*Result{pub(4).shard(1, 2), sub(9, 1).shard(2, 2), pub(6).shard(2, 2), sub(8, 1).shard(1, 2)}, PubSub, 20, false, "!the"},
		"shared":             {[]*Result{pub(10), shared(4, 9), shared(3, 8)}, PubSub, 10, false, "!the"},
		"shared, with churn": {[]*Result{churning(1), churning(2)}, Scenario, 30, false, "can hide a loss"},
		"shared alone":       {[]*Result{shared(4, 9), shared(3, 8)}, Sub, 9, true, UnseenTail},
		"publishers alone":   {[]*Result{pub(4).shard(1, 2), pub(6).shard(2, 2)}, Pub, 0, true, "!the"},
		"a pub missing":      {[]*Result{pub(4).shard(1, 2), sub(9, 1)}, PubSub, 9, true, "shard 2 of 2 of bench pub"},
		"a sub missing":      {[]*Result{pub(10), sub(9, 1).shard(1, 2)}, PubSub, 10, true, "shard 2 of 2 of bench sub"},
		"a shared missing":   {[]*Result{pub(10), shared(4, 0).shard(1, 2)}, PubSub, 4, true, "shard 2 of 2 of bench sub"},
		"another run's half": {[]*Result{pub(5), sub(9, 1)}, PubSub, 9, false, "more arrived than"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := merged(t, c.parts...)
			if r.Mode != c.mode || r.Expected != c.expected || (r.Part != nil) != c.part {
				t.Errorf("got mode %s, expected %d, part %+v; want %s, %d, %v", r.Mode, r.Expected, r.Part, c.mode, c.expected, c.part)
			}
			wantWords(t, strings.Join(r.Warnings, "\n"), c.warnings)
		})
	}
}

func TestMergeHalvesInAnyOrder(t *testing.T) {
	t.Parallel()
	late := func(r *Result) { r.Started = noon.Add(time.Second) }
	parts := []*Result{
		steady(Pub, 4, 900_000).shard(1, 2), steady(Pub, 6, 900_000).shard(2, 2),
		steady(Sub, 9, 1000).shard(1, 2).with(late), steady(Sub, 10, 1000).shard(2, 2).with(late),
	}
	r := merged(t, parts...)
	if r.Lost != 1 || r.Rate != (Rate{Sent: 10, Received: 19}) || r.Latency.Max != 1 || r.AckLatency.P50 < 900 || r.Settings.Subscribers != 1 {
		t.Errorf("got %s", saved(t, r))
	}
	if s := r.Series; len(s) != 2 || s[0].Sent != 10 || s[0].Latency != nil || s[1].Received != 19 || s[1].Latency.Max > 1.01 {
		t.Errorf("the series is %s", saved(t, s))
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 10 {
		random.Shuffle(len(parts), func(i, j int) { parts[i], parts[j] = parts[j], parts[i] })
		if got := saved(t, merged(t, merged(t, merged(t, parts[:2]...), parts[2]), parts[3])); got != saved(t, r) {
			t.Fatalf("got\n%s\nwant\n%s", got, saved(t, r))
		}
	}
}

func TestMergeKeepsTheWorst(t *testing.T) {
	t.Parallel()
	a, b := steady(PubSub, 10, 1000).shard(1, 2), steady(PubSub, 10, 1000).shard(2, 2)
	a.Generator, b.Generator = Generator{KeptUp: true, CPUPercent: 80, MaxLag: 1, Unsent: 1}, Generator{Limited: true, CPUPercent: 20, MaxLag: 9, Unsent: 2}
	a.Errors, b.Errors = map[string]int64{"x": 1, "y": 2}, map[string]int64{"y": 3}
	a.Warnings = []string{"one, 9.5 ms"}
	b.Warnings = []string{"two", "one, 20 ms"}
	b.Error = "it broke"
	a.Rate.Target = 10
	b.Rate.Target = 10
	a.Checks = []Check{{ID: "old"}}
	b.Broker = "mqtt://other:1883"
	b.Settings.Size = 50
	b.Started = noon.AddDate(1, 0, 0)
	r := merged(t, a, b)
	wantWords(t, saved(t, r), `"errors":{"x":1,"y":5}`, `"target":20`, `"error":"it broke"`, "!checks", `"warnings":["one, 9.5 ms","the shards`, `"two","the parts did not all run at the same time`,
		`{"kept_up":false,"limited":true,"cpu_percent":80,"max_lag_ms":9,"unsent":3}`, "mqtt://broker:1883, mqtt://other:1883", "different settings")
	if len(r.Series) != 2 || r.Series[1].Second != 365*86400 {
		t.Errorf("the series is %s", saved(t, r.Series))
	}
	want := *a
	want.Warnings = []string{"one, 9.5 ms", "the merge lacks shard 2 of 2, so its figures are of the others alone"}
	if alone, err := Merge([]*Result{a}); err != nil || saved(t, alone) != saved(t, &want) || len(a.Warnings) != 1 {
		t.Errorf("one part came back as %v, %v", alone, err)
	}
}

func TestMergeRefuses(t *testing.T) {
	t.Parallel()
	part := func(mode Mode, n, of int) *Result { return steady(mode, 3, 1000).shard(n, of) }
	huge := func(r *Result) { r.Sent = largestCount }
	for want, parts := range map[string][]*Result{
		`"a" and "b" --compare`:     {part(PubSub, 1, 2), part(PubSub, 2, 2).with(func(r *Result) { r.RunID = "b" })},
		"modes, pubsub and conn":    {part(PubSub, 1, 2), part(Conn, 2, 2)},
		"modes, sub and pubsub":     {part(Sub, 1, 2), part(PubSub, 2, 2)},
		"2 shards and of one in 3":  {part(PubSub, 1, 2), part(PubSub, 2, 3)},
		"shard 2/3 is given twice":  {merged(t, part(PubSub, 1, 3), part(PubSub, 2, 3)), part(PubSub, 2, 3)},
		"shard 1/1 is given twice":  {part(Pub, 1, 1), part(Sub, 1, 1), part(Pub, 1, 1)},
		"bench sub is given twice":  {merged(t, part(Pub, 1, 2), part(Sub, 1, 1)), part(Sub, 1, 1)},
		"the whole of run":          {steady(PubSub, 1, 1), steady(PubSub, 1, 1)},
		"had --shared":              {part(Sub, 1, 2), part(Sub, 2, 2).with(func(r *Result) { r.Settings.Shared = true })},
		"has lost its histograms":   {part(Sub, 1, 2), part(Sub, 2, 2).with(func(r *Result) { r.Histograms.Latency = "" })},
		"sent is too large":         {part(Pub, 1, 2).with(huge), part(Pub, 2, 2).with(huge)},
		"there is no result to mer": nil,
	} {
		_, err := Merge(parts)
		wantUsageError(t, err, want)
	}
}
