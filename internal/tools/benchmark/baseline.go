package main

import (
	"cmp"
	"context"
	"debug/buildinfo"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	// tolerance is the most time or memory that mqtk may take, as a multiple of the baseline's.
	tolerance = 1.1
	// A row that is over the tolerance gets more rounds, up to this many times as many.
	// Noise fades with more rounds, and a real difference stays.
	recheckFactor = 3
	// longRounds is enough for the long runs, which vary less.
	longRounds = 3

	baselineLayout = "%-33s %9v %6v %11s %11s %6s %11s %11s %6s  %s\n"
)

// A workload is something that both binaries do in turn.
type workload struct {
	names            []string // a row of the table for each process of a run
	messages, rounds int
	run              func(program string) ([]usage, error) // in the order of names
}

// comparison is one row of the table: what each round took with each binary.
type comparison struct {
	name           string
	messages       int
	mqtk, baseline []usage
}

// compareWithBaseline fails if any row is slower or larger than the tolerance allows.
func (b *benchmark) compareWithBaseline(ctx context.Context) error {
	mqtk, err := b.install("mqtk", b.mqtk)
	if err != nil {
		return err
	}
	baseline, err := b.install("baseline", b.baseline)
	if err != nil {
		return err
	}
	fmt.Fprintf(b.out, "Whole processes, taking turns, on %s; the least time and the median peak memory of the rounds.\n\n", machine())
	fmt.Fprintf(b.out, baselineLayout, "", "messages", "rounds", "time", "baseline", "ratio", "memory", "baseline", "ratio", "verdict")

	allMet := true
	for _, w := range b.workloads(ctx) {
		comparisons, err := w.compare(mqtk, baseline)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err != nil {
			fmt.Fprintf(b.out, "%-33s FAILED: %v\n", w.names[0], err)
			allMet = false
		}
		for _, c := range comparisons {
			c.print(b.out)
			allMet = allMet && c.met()
		}
	}
	if !allMet {
		return fmt.Errorf("not every row is within %.0f%% of the baseline", (tolerance-1)*100)
	}
	return nil
}

// install copies the binary of a flag into the scratch directory, and says how it was built.
// Both run from such a copy, because the start-up time depends on how and where a file was written.
func (b *benchmark) install(flagName, path string) (string, error) {
	info, err := buildinfo.ReadFile(path)
	if err != nil {
		return "", fmt.Errorf("-%s: %w", flagName, err)
	}
	program, err := os.ReadFile(path)
	if err != nil {
		return "", fmt.Errorf("-%s: %w", flagName, err)
	}

	build := []string{memory{Bytes: int64(len(program))}.String(), info.GoVersion}
	for _, setting := range info.Settings {
		if slices.Contains([]string{"CGO_ENABLED", "-tags", "-race"}, setting.Key) {
			build = append(build, setting.Key+"="+setting.Value)
		}
	}
	fmt.Fprintf(b.out, "%-9s %s\n", flagName+":", strings.Join(build, ", "))

	dir, err := os.MkdirTemp(b.dir, "bin-")
	if err != nil {
		return "", err
	}
	installed := filepath.Join(dir, flagName)
	return installed, os.WriteFile(installed, program, 0o700)
}

// workloads lists all that the benchmark measures of mqtk: each row, its long run, and the outbox.
func (b *benchmark) workloads(ctx context.Context) []workload {
	var all []workload
	for _, r := range b.rows {
		messages, rounds := b.sizeOf(r)
		all = append(all, b.rowWorkload(ctx, r, messages, rounds))
		if r.long {
			all = append(all, b.rowWorkload(ctx, r, messages*longFactor, min(rounds, longRounds)))
		}
	}
	if slices.ContainsFunc(b.reports, func(r report) bool { return r.name == outboxName }) {
		small, large := b.outboxSizes()
		all = append(all, b.outboxWorkload(ctx, small, b.runs), b.outboxWorkload(ctx, large, min(b.runs, longRounds)))
	}
	return all
}

func (b *benchmark) rowWorkload(ctx context.Context, r row, messages, rounds int) workload {
	run := func(program string) ([]usage, error) {
		used, err := r.job.measure(b.newTrial(ctx, mqtkCommand(program, r.mqtk), messages))
		return []usage{used}, err
	}
	return workload{names: []string{r.name}, messages: messages, rounds: rounds, run: run}
}

func (b *benchmark) outboxWorkload(ctx context.Context, messages, rounds int) workload {
	run := func(program string) ([]usage, error) {
		r, err := b.measureOutbox(ctx, program, messages)
		return []usage{r.fill, r.flush}, err
	}
	return workload{names: []string{"outbox, fill", "outbox, flush"}, messages: messages, rounds: rounds, run: run}
}

func (w workload) compare(mqtk, baseline string) ([]comparison, error) {
	comparisons := make([]comparison, len(w.names))
	for i, name := range w.names {
		comparisons[i] = comparison{name: name, messages: w.messages}
	}
	missed := func(c comparison) bool { return !c.met() }

	for round := 1; round <= w.rounds*recheckFactor; round++ {
		// The order changes with each round, so that neither gains from its place.
		order := []string{baseline, mqtk}
		if round%2 == 0 {
			slices.Reverse(order)
		}
		usages := map[string][]usage{}
		for _, program := range order {
			used, err := w.run(program)
			if err != nil {
				return nil, err
			}
			usages[program] = used
		}

		for i := range comparisons {
			c := &comparisons[i]
			c.mqtk = append(c.mqtk, usages[mqtk][i])
			c.baseline = append(c.baseline, usages[baseline][i])
		}
		if round%w.rounds == 0 && !slices.ContainsFunc(comparisons, missed) {
			break
		}
	}
	return comparisons, nil
}

// leastTime is the best figure for time, because other work on the machine can only add to it.
func leastTime(runs []usage) time.Duration {
	return slices.MinFunc(runs, func(a, b usage) int { return cmp.Compare(a.Elapsed, b.Elapsed) }).Elapsed
}

// medianPeak is the best figure for memory, which the garbage collector's timing moves both ways.
func medianPeak(runs []usage) memory {
	sorted := slices.SortedFunc(slices.Values(runs), func(a, b usage) int { return cmp.Compare(a.PeakRSS.Bytes, b.PeakRSS.Bytes) })
	return sorted[len(sorted)/2].PeakRSS
}

func (c comparison) timeRatio() float64 {
	return float64(leastTime(c.mqtk)) / float64(leastTime(c.baseline))
}

// memoryRatio is NaN where memory cannot be measured.
func (c comparison) memoryRatio() float64 {
	return float64(medianPeak(c.mqtk).Bytes) / float64(medianPeak(c.baseline).Bytes)
}

func (c comparison) faults() []string {
	var faults []string
	if c.timeRatio() > tolerance {
		faults = append(faults, "SLOWER")
	}
	switch ratio := c.memoryRatio(); {
	case math.IsNaN(ratio):
		faults = append(faults, "MEMORY NOT MEASURED")
	case ratio > tolerance:
		faults = append(faults, "LARGER")
	}
	return faults
}

func (c comparison) met() bool { return len(c.faults()) == 0 }

func (c comparison) print(w io.Writer) {
	milliseconds := func(runs []usage) string { return fmt.Sprintf("%.1f ms", leastTime(runs).Seconds()*1000) }
	ratio := func(r float64) string { return fmt.Sprintf("%.3f", r) }
	fmt.Fprintf(w, baselineLayout, c.name, c.messages, len(c.mqtk),
		milliseconds(c.mqtk), milliseconds(c.baseline), ratio(c.timeRatio()),
		medianPeak(c.mqtk), medianPeak(c.baseline), ratio(c.memoryRatio()),
		cmp.Or(strings.Join(c.faults(), ", "), "met"))
}
