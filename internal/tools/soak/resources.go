//go:build linux

package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	// What a life may add without that being a leak: the heap swings between
	// collections, and a connection that has just ended may linger.
	memorySlack     = 4 * mib
	descriptorSlack = 1
	goroutineSlack  = 2
	// The heap, the send queue and SQLite's cache take a while to fill. In a life
	// shorter than warmLife, they may not have done so in the first third.
	warmLife        = 2 * time.Minute
	coldMemorySlack = 12 * mib
	// A session has a write-ahead log of 4 MiB, and at most the longest backlog in it and in its file.
	largestSession = 10 * mib
)

// life is the measurements of one long-lived process.
type life struct {
	name                               string
	lasted                             time.Duration
	connections                        int
	memoryKiB, descriptors, goroutines []int // in the order of time
}

func (l *life) sample(pid int) error {
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	if err != nil {
		return err
	}
	var mapped, resident int
	if _, err := fmt.Sscan(string(statm), &mapped, &resident); err != nil {
		return fmt.Errorf("cannot read the memory of %s: %w", l.name, err)
	}
	descriptors, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	l.memoryKiB = append(l.memoryKiB, resident*(os.Getpagesize()/kib))
	l.descriptors = append(l.descriptors, len(descriptors))
	return err
}

// trend is one resource early and late in a life.
type trend struct {
	name               string
	early, late, slack int
}

// trendOf sets the peak of the first third against the median of the last. A
// backlog raises usage for a while, but only a leak keeps it above the early peak.
func trendOf(name string, samples []int, slack int) trend {
	third := len(samples) / 3
	last := slices.Sorted(slices.Values(samples[len(samples)-third:]))
	return trend{name, slices.Max(samples[:third]), last[third/2], slack}
}

func (l *life) report(out io.Writer) error {
	if len(l.goroutines) < 3 || slices.Max(l.goroutines) == 0 {
		return fmt.Errorf("%s did not list its goroutines under %s", l.name, listGoroutinesEnv)
	}
	slack := memorySlack
	if l.lasted < warmLife {
		slack = coldMemorySlack
	}
	var errs []error
	fmt.Fprintf(out, "  lived %v through %d connections", l.lasted.Round(time.Second), l.connections)
	for _, t := range []trend{
		trendOf("resident KiB", l.memoryKiB, slack/kib),
		trendOf("descriptors", l.descriptors, descriptorSlack),
		trendOf("goroutines", l.goroutines, goroutineSlack),
	} {
		fmt.Fprintf(out, "; %s %d to %d", t.name, t.early, t.late)
		if t.late > t.early+t.slack {
			errs = append(errs, fmt.Errorf("%s's %s grew from %d to %d", l.name, t.name, t.early, t.late))
		}
	}
	fmt.Fprintln(out)
	return errors.Join(errs...)
}

// report prints what a side went through, and returns what grew.
func (sd *side) report(out io.Writer) error {
	fmt.Fprintf(out, "%s: killed %d times (%d unseen), cut %d, frozen %d, half-open %d; session files at most %d KiB\n", sd.name,
		sd.faults[kill]+sd.faults[killUnseen], sd.faults[killUnseen], sd.faults[cut], sd.faults[freeze], sd.faults[halfOpen], sd.sessionPeak/kib)
	var errs []error
	for _, l := range sd.lives {
		errs = append(errs, l.report(out))
	}
	if sd.sessionPeak > largestSession {
		errs = append(errs, fmt.Errorf("%s's session files grew to %d KiB", sd.name, sd.sessionPeak/kib))
	}
	return errors.Join(errs...)
}

// treeSize is the size of a file, or of all under a directory. What is not there, or vanishes meanwhile, has none.
func treeSize(root string) (size int64) {
	_ = filepath.Walk(root, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			size += info.Size()
		}
		return nil
	})
	return size
}
