// Package prometheus writes metrics in Prometheus's text format, and serves them to a scraper.
package prometheus

import (
	"fmt"
	"strconv"
	"strings"
)

// Text is metrics while they are written. Every name gets the prefix mqtk_.
type Text struct{ strings.Builder }

// Gauge adds a value that may go up and down.
func (t *Text) Gauge(name, help string, value float64) {
	t.head(name, help, "gauge")
	t.sample(name, value)
}

// Counter adds a value that only grows. Its name must end in _total.
func (t *Text) Counter(name, help string, value int64) {
	t.head(name, help, "counter")
	t.sample(name, float64(value))
}

// Bucket counts the values up to a bound, those of lower buckets included.
type Bucket struct {
	Bound float64
	Count int64
}

// Histogram adds a distribution of count values that add up to sum.
func (t *Text) Histogram(name, help string, buckets []Bucket, count int64, sum float64) {
	t.head(name, help, "histogram")
	for _, b := range buckets {
		t.sample(name+`_bucket{le="`+number(b.Bound)+`"}`, float64(b.Count))
	}
	t.sample(name+`_bucket{le="+Inf"}`, float64(count))
	t.sample(name+"_sum", sum)
	t.sample(name+"_count", float64(count))
}

func (t *Text) head(name, help, kind string) {
	fmt.Fprintf(t, "# HELP mqtk_%s %s\n# TYPE mqtk_%[1]s %[3]s\n", name, help, kind)
}

func (t *Text) sample(name string, value float64) {
	fmt.Fprintf(t, "mqtk_%s %s\n", name, number(value))
}

func number(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }
