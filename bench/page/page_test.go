package page

import (
	"encoding/xml"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"mqtk/bench/result"
)

// runOf delivers 100 messages in each of the seconds.
func runOf(mode result.Mode, seconds ...int) *result.Result {
	r := &result.Result{Mode: mode, Broker: "mqtt://broker", Settings: result.Settings{Publishers: 1, Subscribers: 1, QoS: 1}, Rate: result.Rate{Target: 100}}
	h := result.NewHistogram(result.RunDigits)
	for _, at := range seconds {
		r.Series = append(r.Series, result.Second{Second: at, Sent: 100, Received: 100, Latency: &result.Percentiles{P50: 1, P99: 2, Max: 3}})
		r.Sent += 100
		r.Received += 100
		r.SendingSeconds = float64(at + 1)
		r.ReceivingSeconds = float64(at + 1)
		h.Record(1000, 100)
	}
	r.Latency, r.Histograms.Latency = h.Summary()
	r.Derive()
	return r
}

// written checks what holds for every page: its tags nest, and it has no script and no broken number.
func written(t *testing.T, names []string, runs ...*result.Result) string {
	t.Helper()
	var page strings.Builder
	if err := Write(&page, names, runs); err != nil {
		t.Fatal(err)
	}
	text := page.String()
	for _, bad := range []string{"NaN", "Inf", "%!", "<script", "<img", "url(", "@import", "http:", "https:", "\x1b"} {
		if at := strings.Index(text, bad); at >= 0 {
			t.Errorf("the page has %q", text[at:min(len(text), at+60)])
		}
	}
	_, body, _ := strings.Cut(text, "<body>")
	for tags := xml.NewDecoder(strings.NewReader("<html><body>" + body)); ; {
		if _, err := tags.Token(); errors.Is(err, io.EOF) {
			return text
		} else if err != nil {
			t.Fatal(err)
		}
	}
}

func wantAll(t *testing.T, page string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(page, phrase) {
			t.Errorf("the page lacks %q", phrase)
		}
	}
}

func TestEveryModeAndLength(t *testing.T) {
	t.Parallel()
	var all []*result.Result
	for _, mode := range []result.Mode{result.PubSub, result.Pub, result.Sub, result.Conn, result.Scenario} {
		wantAll(t, written(t, nil, &result.Result{Mode: mode}), "Nothing was measured")
		for _, seconds := range [][]int{{0}, {0, 1, 2}, {0, 1, 50, math.MaxInt32}} {
			all = append(all, runOf(mode, seconds...))
			wantAll(t, written(t, nil, all[len(all)-1]), "Throughput over time", "Latency over time", "Latency by percentile", "<circle")
		}
	}
	wantAll(t, written(t, []string{"first"}, append(all, &result.Result{})...), "16 runs compared", "first", "run 16", "Settings that differ: mode")
	if err := Write(io.Discard, nil, nil); err == nil {
		t.Error("a page of no runs was written")
	}
}

func TestForeignTextStaysText(t *testing.T) {
	t.Parallel()
	const foreign = "\"></title><script>alert(1)</script>%s\x1b"
	r := runOf(result.PubSub, 0, 1)
	r.Broker = foreign
	r.Protocol = foreign
	r.RunID = foreign
	r.Error = foreign
	r.Settings.Scenario = foreign
	r.Warnings = []string{foreign}
	r.Errors = map[string]int64{foreign: 1}
	r.Checks = []result.Check{{ID: foreign, Status: foreign, Expected: foreign, Observed: foreign}}
	r.Search = &result.Search{Steps: []result.Step{{Reason: foreign, Latency: r.Latency}}}
	for _, page := range []string{written(t, nil, r), written(t, []string{foreign, foreign}, r, r)} {
		wantAll(t, page, "&lt;script&gt;alert(1)", "Partial", "Warning", "Thresholds", "Errors", "Latency by rate")
	}
}

func TestADayStaysSmallAndKeepsItsStall(t *testing.T) {
	t.Parallel()
	seconds := make([]int, 86400)
	for i := range seconds {
		seconds[i] = i
	}
	r := runOf(result.PubSub, seconds...)
	r.Series[40000].Latency.Max = 9000
	page := written(t, nil, r)
	wantAll(t, page, ">10 s<", ">24 h<")
	if len(page) > 100_000 {
		t.Errorf("the page has %d bytes", len(page))
	}
}

func TestRatesOverTime(t *testing.T) {
	t.Parallel()
	ending := func(at float64, count int64, seconds ...int) *result.Result {
		r := runOf(result.Sub, seconds...)
		r.SendingSeconds = 0
		r.ReceivingSeconds = at
		r.Series[len(seconds)-1].Received = count
		return r
	}
	for name, c := range map[string]struct {
		run  *result.Result
		want []int // the slots in each piece
	}{
		"a gap":                {runOf(result.Sub, 0, 1, 5, 6, 7), []int{2, 3}},
		"half a last second":   {ending(1.5, 50, 0, 1), []int{2}},
		"a sliver of a second": {ending(2.01, 1, 0, 1, 2), []int{2}},
		"under a second":       {ending(0.1, 10, 0), []int{1}},
	} {
		var got []int
		for _, piece := range throughputOf(c.run).lines[1].pieces {
			got = append(got, len(piece)-2)
			for _, p := range piece {
				if math.Abs(p.y-100) > 1e-6 {
					t.Errorf("%s: %v a second at %v", name, p.y, p.x)
				}
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: pieces of %v, want %v", name, got, c.want)
		}
	}
}

func TestASliverOfASecondIsNoStall(t *testing.T) {
	t.Parallel()
	r := runOf(result.Sub, 0, 1)
	r.SendingSeconds, r.ReceivingSeconds = 0, 1.01
	for i, times := range [][2]int64{{100, 1000}, {200, 1}} {
		h := result.NewHistogram(result.SecondDigits)
		h.Record(times[0], times[1])
		r.Series[i].Latency, r.Series[i].Histogram = h.Summary()
	}
	lines := latencyOf(r).lines
	highest, median := lines[0].pieces[0][1].y, lines[2].pieces[0][1].y
	if highest != 0.2 || median != 0.1 {
		t.Errorf("max %v and p50 %v, want 0.2 and 0.1", highest, median)
	}
}

func TestTicks(t *testing.T) {
	t.Parallel()
	for want, a := range map[string]axis{
		"0|2k|4k|6k|8k|10k|12k":                    rateScale(0, 10000),
		"0|1 s|2 s|3 s|4 s|5 s":                    timeScale(0, 5.01),
		"0|2 min|4 min|6 min|8 min|10 min":         timeScale(0, 600),
		"0.2 ms|0.5 ms|1 ms|2 ms|5 ms":             latencyScale(0.21, 4),
		"0.1 ms|1 ms|10 ms|100 ms|1 s|10 s":        latencyScale(0.2, 1100),
		"0.001 ms|0.002 ms":                        latencyScale(0, 0),
		"0%|90%|99%|99.9%|99.99%|99.999%|99.9999%": ninesScale(0, 6),
	} {
		var labels []string
		for _, tick := range a.ticks {
			labels = append(labels, tick.label)
		}
		if got := strings.Join(labels, "|"); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
