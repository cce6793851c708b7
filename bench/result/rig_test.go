package result

import (
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/output"
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// randomTimes is microseconds from 10 µs to 10 s, for each of some seconds.
func randomTimes(random *rand.Rand, seconds int) [][]int64 {
	times := make([][]int64, seconds)
	for i := range times {
		for range 1 + random.IntN(200) {
			times[i] = append(times[i], 10+random.Int64N(10<<random.IntN(20)))
		}
	}
	return times
}

func record(digits int, times ...[]int64) (*Percentiles, Encoded) {
	h := NewHistogram(digits)
	for _, some := range times {
		for _, micros := range some {
			h.Record(micros, 1)
		}
	}
	return h.Summary()
}

// runOf is a run at QoS 1 that lost nothing, and measured these times in each second.
func runOf(mode Mode, times ...[]int64) *Result {
	r := &Result{
		Mode: mode, Broker: "mqtt://broker:1883", Protocol: "5", RunID: "a", Started: noon, Connected: 2,
		Settings: Settings{Publishers: 1, Subscribers: 1, QoS: 1, Size: 100}, Generator: Generator{KeptUp: true},
	}
	for i, some := range times {
		s, n := Second{Second: i}, int64(len(some))
		s.Latency, s.Histogram = record(SecondDigits, some)
		if mode != Sub {
			s.Sent = n
			s.Acked = n
			r.Sent += n
			r.Acked += n
			r.SendingSeconds = float64(i + 1)
		}
		if mode != Pub {
			s.Received = n
			r.Received += n
			r.ReceivingSeconds = float64(i + 1)
		}
		r.Series = append(r.Series, s)
	}
	switch mode {
	case Pub:
		r.Settings.Subscribers, r.Part = 0, &Part{Shards: []int{1}, Of: 1}
		r.AckLatency, r.Histograms.AckLatency = record(RunDigits, times...)
	case Sub:
		r.Settings.Publishers, r.Part = 0, &Part{Shards: []int{1}, Of: 1, Copies: 1}
		fallthrough
	default:
		r.Latency, r.Histograms.Latency = record(RunDigits, times...)
	}
	r.Derive()
	return r
}

// steady is one second with n times of so many microseconds.
func steady(mode Mode, n int, micros int64) *Result {
	times := make([]int64, n)
	for i := range times {
		times[i] = micros
	}
	return runOf(mode, times)
}

func (r *Result) with(change func(*Result)) *Result {
	change(r)
	r.Derive()
	return r
}

func (r *Result) shard(n, of int) *Result {
	if r.Part == nil {
		r.Part = &Part{Owed: r.Sent}
	}
	r.Part.Shards, r.Part.Of = []int{n}, of
	return r
}

func saved(t testing.TB, value any) string {
	t.Helper()
	data, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// merged goes through a file, as a result does that is merged again.
func merged(t *testing.T, parts ...*Result) *Result {
	t.Helper()
	before := saved(t, parts)
	r, err := Merge(parts)
	if err == nil {
		r, err = Read("merged.json", []byte(saved(t, r)))
	}
	if err != nil {
		t.Fatal(err)
	}
	if saved(t, parts) != before {
		t.Error("merging changed its parts")
	}
	return r
}

func printed(t testing.TB, colour bool, write func(output.Stream) error) string {
	t.Helper()
	var text strings.Builder
	if err := write(output.Stream{Writer: &text, Colour: colour}); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

// wantWords ignores how the text is spaced and wrapped. A phrase that starts with ! must be absent.
func wantWords(t *testing.T, text string, phrases ...string) {
	t.Helper()
	flat := strings.Join(strings.Fields(text), " ")
	for _, want := range phrases {
		if phrase, absent := strings.CutPrefix(want, "!"); strings.Contains(flat, phrase) == absent {
			t.Errorf("want %q in:\n%s", want, text)
		}
	}
}

func wantUsageError(t *testing.T, err error, phrases ...string) {
	t.Helper()
	if err == nil || exit.From(err).Code != exit.Usage {
		t.Fatalf("got %v, want a usage error with %q", err, phrases)
	}
	wantWords(t, err.Error()+" "+exit.From(err).Hint, phrases...)
}
