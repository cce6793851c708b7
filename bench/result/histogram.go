package result

import (
	"errors"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// The significant digits of a run's histograms, and of each second's.
const (
	RunDigits    = 3
	SecondDigits = 2
)

const highestMicros = int64(24 * time.Hour / time.Microsecond)

// Histogram counts times in microseconds.
type Histogram struct{ hdr *hdrhistogram.Histogram }

// NewHistogram returns an empty histogram.
func NewHistogram(digits int) Histogram { return Histogram{hdrhistogram.New(1, highestMicros, digits)} }

// Record counts a time n times. One out of range counts as the nearest in range.
func (h Histogram) Record(micros, n int64) {
	_ = h.hdr.RecordValues(min(max(micros, 0), highestMicros), n) // it fails only out of range
}

// Reset empties the histogram.
func (h Histogram) Reset() { h.hdr.Reset() }

// Percentiles is in milliseconds.
type Percentiles struct {
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p999"`
	Max  float64 `json:"max"`
}

// PercentileNames names what [Percentiles.Values] returns.
func PercentileNames() []string { return []string{"p50", "p90", "p99", "p99.9", "max"} }

// Values lists the percentiles from the lowest.
func (p *Percentiles) Values() []float64 { return []float64{p.P50, p.P90, p.P99, p.P999, p.Max} }

// Encoded is a histogram in HdrHistogram's compressed V2 form, as base64. It is "" for an empty one.
type Encoded string

// Summary returns nil and "" for an empty histogram.
func (h Histogram) Summary() (*Percentiles, Encoded) {
	if h.hdr.TotalCount() == 0 {
		return nil, ""
	}
	return &Percentiles{h.At(50), h.At(90), h.At(99), h.At(99.9), h.At(100)}, h.encode()
}

// At is the time at a percentile, in milliseconds.
func (h Histogram) At(percentile float64) float64 {
	return float64(h.hdr.ValueAtPercentile(percentile)) / 1000
}

// Count is how many times were recorded.
func (h Histogram) Count() int64 { return h.hdr.TotalCount() }

// CountsUpTo counts, for each of some rising bounds, the times that are at most that.
func (h Histogram) CountsUpTo(bounds []int64) []int64 {
	counts := make([]int64, len(bounds))
	for _, bar := range h.hdr.Distribution() {
		for i := len(bounds) - 1; bar.Count > 0 && i >= 0 && bar.From <= bounds[i]; i-- {
			counts[i] += bar.Count
		}
	}
	return counts
}

// addUp returns the summary of several histograms together.
func addUp(digits int, histograms []Encoded) (*Percentiles, Encoded, error) {
	sum := NewHistogram(digits)
	for _, encoded := range histograms {
		h, err := encoded.Decode(digits)
		if err != nil {
			return nil, "", err
		}
		if sum.hdr.Merge(h.hdr) > 0 {
			return nil, "", errors.New("it holds too many times")
		}
	}
	percentiles, encoded := sum.Summary()
	return percentiles, encoded, nil
}
