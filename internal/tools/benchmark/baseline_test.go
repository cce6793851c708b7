package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mqtk/internal/mqtttest"
)

func took(milliseconds, megabytes int64) usage {
	return usage{Elapsed: time.Duration(milliseconds) * time.Millisecond, PeakRSS: memory{Bytes: megabytes * megabyte}}
}

func TestBaselineVerdict(t *testing.T) {
	// The baseline takes 100 ms and 20 MB in every round. The runs of mqtk repeat.
	for name, c := range map[string]struct {
		runs []usage
		want string
	}{
		"at the limit": {[]usage{took(110, 22)}, "3 110.0 ms 100.0 ms 1.100 22.0 MB 20.0 MB 1.100 met"},
		"slower":       {[]usage{took(111, 20)}, "9 111.0 ms 100.0 ms 1.110 20.0 MB 20.0 MB 1.000 SLOWER"},
		"larger":       {[]usage{took(50, 23)}, "9 50.0 ms 100.0 ms 0.500 23.0 MB 20.0 MB 1.150 LARGER"},
		"outliers":     {[]usage{took(900, 1), took(100, 90), took(300, 20)}, "3 100.0 ms 100.0 ms 1.000 20.0 MB 20.0 MB 1.000 met"},
		"a busy start": {[]usage{took(200, 20), took(200, 20), took(200, 20), took(100, 20)}, "6 100.0 ms 100.0 ms 1.000 20.0 MB 20.0 MB 1.000 met"},
	} {
		var order string
		w := workload{names: []string{"row"}, messages: 1, rounds: 3, run: func(program string) ([]usage, error) {
			round := len(order) / 2
			order += program
			if program == "b" {
				return []usage{took(100, 20)}, nil
			}
			return []usage{c.runs[round%len(c.runs)]}, nil
		}}
		comparisons, err := w.compare("m", "b")
		if err != nil {
			t.Fatal(err)
		}

		var out strings.Builder
		comparisons[0].print(&out)
		got := strings.Join(strings.Fields(out.String()), " ")
		if got != "row 1 "+c.want || comparisons[0].met() != strings.HasSuffix(c.want, "met") {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
		if !strings.HasPrefix(order, "bmmbbm") {
			t.Errorf("%s: the binaries ran in the order %s", name, order)
		}
	}
}

func TestUnmeasuredMemoryIsNoPass(t *testing.T) {
	runs := []usage{took(100, 0)}
	if (comparison{mqtk: runs, baseline: runs}).met() {
		t.Error("the row passed")
	}
}

func TestBaselineThatCannotDoTheWorkFails(t *testing.T) {
	notMqtk := mqtttest.Tool(t, "gofmt") // any Go program will do
	var out strings.Builder
	b := benchmark{mqtk: notMqtk, baseline: notMqtk, messages: 10, runs: 1, dir: t.TempDir(), out: &out}
	if err := b.chooseRows("pub -m"); err != nil {
		t.Fatal(err)
	}
	err := b.compareWithBaseline(t.Context())
	if err == nil || !strings.Contains(out.String(), "FAILED: baseline: ") {
		t.Errorf("got %v, after\n%s", err, &out)
	}

	b.baseline = filepath.Join(b.dir, "absent")
	err = b.compareWithBaseline(t.Context())
	if !errors.Is(err, os.ErrNotExist) || !strings.HasPrefix(err.Error(), "-baseline: ") {
		t.Errorf("got %v for a missing file", err)
	}
}
