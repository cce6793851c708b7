package check

import (
	"math"
	"slices"
	"testing"
)

// alerted has, for each range, those of the values that make it alert.
var (
	values  = []float64{-1, 0, 10, 15, 20, 21}
	alerted = map[string][]float64{
		"10":     {-1, 15, 20, 21},
		"10:":    {-1, 0},
		"~:10":   {15, 20, 21},
		"10:20":  {-1, 0, 21},
		"@10:20": {10, 15, 20},
		"-1:0.5": {10, 15, 20, 21},
	}
)

func TestRangesIncludeTheirEnds(t *testing.T) {
	for text, want := range alerted {
		var limit threshold
		if err := limit.set(text); err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		got := slices.DeleteFunc(slices.Clone(values), func(value float64) bool { return !limit.alerts(value) })
		if !slices.Equal(got, want) {
			t.Errorf("%s alerts at %v, want %v", text, got, want)
		}
	}
}

func TestBadRanges(t *testing.T) {
	for _, text := range []string{"", ":", "@", "ten", "1,5", "20:10", "-5", "1:2:3", "nan"} {
		if new(threshold).set(text) == nil {
			t.Errorf("%q is taken for a range", text)
		}
	}
}

// FuzzRange wants every range to hold its own ends, and nothing just beyond them.
func FuzzRange(f *testing.F) {
	for text := range alerted {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var limit threshold
		if limit.set(text) != nil {
			return
		}
		holds := func(value float64) bool { return limit.alerts(value) == limit.inside }
		if !holds(limit.low) || !holds(limit.high) {
			t.Errorf("%q lacks an end", text)
		}
		if above := math.Nextafter(limit.high, math.Inf(1)); above != limit.high && holds(above) {
			t.Errorf("%q holds %v", text, above)
		}
	})
}
