//go:build linux

package main

import (
	"bytes"
	"io"
	"regexp"
	"slices"
	"sync"
)

// listGoroutinesEnv has a Go process list its goroutines on stderr as it runs. The dump
// that SIGQUIT gives is no use: it walks running stacks, and now and then crashes.
const listGoroutinesEnv = "GODEBUG=schedtrace=250,scheddetail=1"

var (
	schedulerLine = regexp.MustCompile(`^  [PMG]\d+: `)
	// Status 6 has ended. The collector's workers start only with the first collection.
	uncounted = regexp.MustCompile(`^  [PM]|status=6|GC worker`)
)

// goroutineCounter counts the goroutines in each list on a process's stderr, and passes the other lines on.
type goroutineCounter struct {
	rest    io.Writer
	partial []byte

	mu     sync.Mutex
	counts []int // the last list may be unfinished
}

func (c *goroutineCounter) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.partial = append(c.partial, p...)
	whole := bytes.LastIndexByte(c.partial, '\n') + 1
	for line := range bytes.Lines(c.partial[:whole]) {
		switch {
		case bytes.HasPrefix(line, []byte("SCHED ")):
			c.counts = append(c.counts, 0)
		case len(c.counts) == 0 || !schedulerLine.Match(line):
			if _, err := c.rest.Write(line); err != nil {
				return 0, err
			}
		case !uncounted.Match(line):
			c.counts[len(c.counts)-1]++
		}
	}
	c.partial = slices.Delete(c.partial, 0, whole)
	return len(p), nil
}

// samples returns the counts so far, in the order of time.
func (c *goroutineCounter) samples() []int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.counts[:max(0, len(c.counts)-1)])
}
