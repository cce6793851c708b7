package topictree

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

func (t *Tree) live(name, payload string) {
	t.Add(&packet.Message{Topic: []byte(name), Payload: []byte(payload)})
}

func (t *Tree) retained(name, payload string) {
	t.Add(&packet.Message{Topic: []byte(name), Payload: []byte(payload), Retain: true})
}

func same(t *testing.T, lines []string, want string) {
	t.Helper()
	if got := "\n" + strings.Join(lines, "\n"); got != want {
		t.Errorf("got%s\nwant%s", got, want)
	}
}

func TestValuesJoinChainsAndStayText(t *testing.T) {
	t.Parallel()
	var tr Tree
	tr.retained("plant/line/1/temp", "21.5")
	tr.retained("plant/line/1", "on")
	tr.retained("plant/温度", strings.Repeat("熱", 50))
	tr.retained("plant/\x1b[2J", "$(id)\n\xff")
	tr.retained("plant/", "empty level")
	tr.Sum(0)
	same(t, Values(output.Stream{}, tr.All(), 40), `
plant       (5 topics)
├─ ""       empty level
├─ \x1b[2J  $(id)\n\xff
├─ line/1   (2 topics) on
│  └─ temp  21.5
└─ 温度     熱熱熱熱熱熱熱熱熱熱熱熱熱…`)
}

func TestTrafficFoldsTheQuietest(t *testing.T) {
	t.Parallel()
	var tr Tree
	for n := range 6 {
		for range n {
			tr.live(fmt.Sprintf("fleet/%d/speed", n), "50")
		}
	}
	tr.retained("fleet/5/speed", "0")
	tr.retained("version", "7")
	tr.Sum(0)
	same(t, Traffic(output.Stream{}, tr.Busiest(5, 0), 80, func(of Totals) float64 { return float64(of.Live) }), `
TOPIC          MSGS     RATE     SIZE  R  LAST VALUE
fleet            16   15.0/s      9 B  r  (5 topics)
├─ 5/speed        6    5.0/s      1 B  R  0
├─ 4/speed        4    4.0/s      2 B     50
└─ … 3 more       6    6.0/s      6 B     (3 topics)
version           1      0/s      1 B  R  7`)
}

func TestRandomTreesAddUpAndFit(t *testing.T) {
	t.Parallel()
	levels := []string{"", "a", "ab", "b", "温度計", "🙂\x1b", "e\u0301", strings.Repeat("long", 20)}
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		var tr Tree
		want := map[string]int64{}
		messages := int64(1 + random.IntN(80))
		for range messages {
			name := levels[1+random.IntN(len(levels)-1)]
			if random.IntN(8) == 0 {
				name = "/" + name
			}
			for range random.IntN(5) {
				name += "/" + levels[random.IntN(len(levels))]
			}
			tr.live(name, strings.Repeat(name, random.IntN(3)))
			want[name]++
		}
		tr.Sum(time.Second)
		got := map[string]int64{}
		for _, r := range tr.Flat(0) {
			got[r.Name] += r.Messages
		}
		if !maps.Equal(got, want) {
			t.Fatalf("seed %d: got %v, want %v", seed, got, want)
		}

		limit := 1 + random.IntN(40)
		depth := random.IntN(4)
		width := 1 + random.IntN(120)
		var flat, top int64
		for _, r := range tr.Flat(depth) {
			flat += r.Messages
			if depth > 0 && strings.Count(r.Name, "/") >= depth {
				t.Fatalf("seed %d: %q is deeper than %d", seed, r.Name, depth)
			}
		}
		rows := tr.Busiest(limit, depth)
		for _, r := range rows {
			if r.Lines == "" {
				top += r.Messages
			}
		}
		if flat != messages || top != messages || len(rows) > limit {
			t.Fatalf("seed %d: %d and %d of %d messages, in %d of %d rows", seed, flat, top, messages, len(rows), limit)
		}
		for _, line := range Traffic(output.Stream{}, rows, width, tr.RecentRate) {
			if output.Columns(line) > width || output.Escape(line) != line {
				t.Fatalf("seed %d: %q is not text of at most %d columns", seed, line, width)
			}
		}
	}
}

func TestRateFollowsLiveMessagesOnly(t *testing.T) {
	t.Parallel()
	var tr Tree
	tr.retained("a", "x")
	for range 10 {
		tr.live("a", "x")
		if rate := tr.RecentRate(tr.Sum(500 * time.Millisecond)); math.Abs(rate-2) > 1e-9 {
			t.Fatalf("rate %v, want 2", rate)
		}
	}
	var all Totals
	for range 60 {
		all = tr.Sum(time.Second)
	}
	if rate := PerSecond(tr.RecentRate(all)); rate != "0/s" {
		t.Errorf("rate %s after a silent minute", rate)
	}
}

func TestBeyondTheCapsMessagesAreOnlyCounted(t *testing.T) {
	t.Parallel()
	for prefix, room := range map[string]int{"": MaxTopics, strings.Repeat("/", 1<<15-6): MaxNameBytes >> 15} {
		var tr Tree
		for n := range room + 3 {
			tr.live(fmt.Sprintf("%s%06d", prefix, n), "x")
		}
		tr.live(prefix+"000000", "again")
		if all := tr.Sum(0); all.Topics != room || all.Messages != int64(room+4) || tr.Untracked.Messages != 3 {
			t.Errorf("%+v with %d untracked, want %d topics and 3", all, tr.Untracked.Messages, room)
		}
	}
}

func TestDepthDoesNotPushNamesOut(t *testing.T) {
	t.Parallel()
	var tr Tree
	for n := range 500 {
		tr.retained("a"+strings.Repeat("/a", n), "x")
	}
	tr.Sum(0)
	lines := Values(output.Stream{}, tr.All(), 80)
	if last := lines[len(lines)-1]; len(lines) != 500 || output.Columns(last) > 80 {
		t.Errorf("%d lines, the last %q", len(lines), last)
	}
}

func TestValueIsShownInPlaceOfThePayload(t *testing.T) {
	t.Parallel()
	full := strings.Repeat("x", ValueBytes)
	for name, c := range map[string]struct {
		payload, value, want string
		cut                  bool
	}{
		"short value":     {full + full, "21", "21", false},
		"value that fits": {"x", full, full, false},
		"long value":      {"x", full + "x", full, true},
		"half character":  {"x", full[1:] + "温", full[1:], true},
	} {
		var tr Tree
		tr.AddWithValue(&packet.Message{Topic: []byte("a"), Payload: []byte(c.payload)}, []byte(c.value))
		tr.Sum(0)

		row := tr.Flat(0)[0]
		got, cut := row.Text()
		if string(got) != c.want || cut != c.cut || row.Size != int64(len(c.payload)) {
			t.Errorf("%s: got %q, cut %v, size %d", name, got, cut, row.Size)
		}
	}
}
