package pub

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/pace"
	"mqtk/internal/packet"
)

// stopwatch is an outlet that notes when each message leaves, in milliseconds.
type stopwatch struct {
	start  time.Time
	stalls map[int]time.Duration // how long Publish blocks, by the index of the message
	held   int
	left   []int64
}

func (s *stopwatch) Publish(*packet.Message) error {
	time.Sleep(s.stalls[len(s.left)+s.held])
	s.held++
	return nil
}

func (s *stopwatch) Send() error {
	for ; s.held > 0; s.held-- {
		s.left = append(s.left, time.Since(s.start).Milliseconds())
	}
	return nil
}

// play sends a recording whose messages have these times, in milliseconds.
func play(ctx context.Context, in input, recorded []int64, stalls map[int]time.Duration) (left []int64, err error) {
	var lines strings.Builder
	for _, ms := range recorded {
		fmt.Fprintf(&lines, `{"time":%q,"payload":1}`+"\n", time.UnixMilli(1.7e12+ms).UTC().Format(time.RFC3339Nano))
	}
	in.maxPacket = packet.MaxSize
	feed, err := in.open(ctx, packet.Message{Topic: []byte("a")}, &output.Streams{In: strings.NewReader(lines.String())})
	if err != nil {
		return nil, err
	}
	to := &stopwatch{start: time.Now(), stalls: stalls}
	err = errors.Join(feed(ctx, to), to.Send())
	return to.left, err
}

func TestPace(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		pace           pace.Pace
		recorded, want []int64
		stalls         map[int]time.Duration
	}{
		"none":                        {pace.Pace{}, []int64{0, 500, 900}, []int64{0, 0, 0}, nil},
		"rate":                        {pace.Pace{Rate: 10}, []int64{0, 0, 5000, 5000}, []int64{0, 100, 200, 300}, nil},
		"rate makes up for a hiccup":  {pace.Pace{Rate: 100}, make([]int64, 5), []int64{0, 35, 35, 35, 40}, map[int]time.Duration{1: 25 * ms}},
		"rate after a stall":          {pace.Pace{Rate: 10}, make([]int64, 5), []int64{0, 1100, 1100, 1200, 1300}, map[int]time.Duration{1: 1000 * ms}},
		"replay":                      {pace.Pace{Speed: 1}, []int64{700, 700, 1000, 9000}, []int64{0, 0, 300, 8300}, nil},
		"replay faster":               {pace.Pace{Speed: 4}, []int64{0, 400, 1000}, []int64{0, 100, 250}, nil},
		"replay slower":               {pace.Pace{Speed: 0.5}, []int64{0, 400, 1000}, []int64{0, 800, 2000}, nil},
		"replay does not drift":       {pace.Pace{Speed: 1}, []int64{0, 100, 200}, []int64{0, 120, 200}, map[int]time.Duration{1: 20 * ms}},
		"replay after a stall":        {pace.Pace{Speed: 1}, []int64{0, 100, 200, 300, 500}, []int64{0, 1100, 1100, 1200, 1400}, map[int]time.Duration{1: 1000 * ms}},
		"replay of a clock set back":  {pace.Pace{Speed: 1}, []int64{9000, 9100, 0, 100, 300}, []int64{0, 100, 100, 200, 400}, nil},
		"rate spreads replay's burst": {pace.Pace{Speed: 1, Rate: 10}, []int64{0, 0, 0, 150, 1000, 1000}, []int64{0, 100, 200, 300, 1000, 1100}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				start := time.Now()
				got, err := play(t.Context(), input{source: fromJSON, timing: timing{Pace: c.pace}}, c.recorded, c.stalls)
				if err != nil || !slices.Equal(got, c.want) {
					t.Errorf("the messages left at %v ms (%v), want %v", got, err, c.want)
				}
				if took := time.Since(start).Milliseconds(); took != c.want[len(c.want)-1] {
					t.Errorf("it ended after %d ms, not with its last message", took)
				}
			})
		})
	}
}

func TestRateHoldsOverManyMessages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		got, err := play(t.Context(), input{source: fromLines, timing: timing{Pace: pace.Pace{Rate: 4000}}}, make([]int64, 8001), nil)
		if err != nil || len(got) != 8001 || got[8000] != 2000 {
			t.Errorf("%d messages left (%v), the last at %v ms; want 8001, and 2000 ms", len(got), err, got[max(0, len(got)-1):])
		}
	})
}

func TestRepeatKeepsTheSlowerOfRateAndDelay(t *testing.T) {
	for delay, want := range map[time.Duration][]int64{0: {0, 100, 200}, 30 * time.Millisecond: {0, 100, 200}, time.Second: {0, 1000, 2000}} {
		synctest.Test(t, func(t *testing.T) {
			got, err := play(t.Context(), input{timing: timing{Pace: pace.Pace{Rate: 10}, repeat: 3, repeatDelay: delay}}, nil, nil)
			if err != nil || !slices.Equal(got, want) {
				t.Errorf("with a delay of %v they left at %v ms (%v), want %v", delay, got, err, want)
			}
		})
	}
}

func TestPauseEndsWithItsContext(t *testing.T) {
	const centuries = 200 * 365 * 24 * 3600 * 1000
	for _, p := range []pace.Pace{{Rate: 1e-5}, {Speed: 1e-3}} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			start := time.Now()
			got, err := play(ctx, input{source: fromJSON, timing: timing{Pace: p}}, []int64{0, centuries}, nil)
			if !errors.Is(err, context.DeadlineExceeded) || !slices.Equal(got, []int64{0}) || time.Since(start) != time.Second {
				t.Errorf("%+v: after %v, %v; the messages left at %v ms", p, time.Since(start), err, got)
			}
		})
	}
}
