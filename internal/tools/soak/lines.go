//go:build linux

package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
)

// A line has its serial at both ends, so that pieces of two never make a whole one.
const (
	serialWidth = 10
	filler      = " ----------------------------------------- "
	lineSize    = int64(2*serialWidth + len(filler) + 1)
)

func appendLine(to []byte, serial int) []byte {
	return fmt.Appendf(to, "%0*d%s%0*d\n", serialWidth, serial, filler, serialWidth, serial)
}

// serialOf returns the serial that starts the line, or 0 if none does.
func serialOf(line []byte) int {
	serial, _ := strconv.Atoi(string(line[:min(serialWidth, len(line))]))
	return serial
}

// flaw is one way in which lines can be wrong.
type flaw struct {
	kind  string
	count int
	first string
}

func (f *flaw) note(place string, number int) {
	f.count++
	if f.count == 1 {
		f.first = fmt.Sprint(place, " ", number)
	}
}

// checkLines returns nil if r has the lines from 1 to n, in order, and nothing else.
func checkLines(r io.Reader, n int) error {
	lost := flaw{kind: "lost"}
	repeated := flaw{kind: "repeated"}
	reordered := flaw{kind: "reordered"}
	torn := flaw{kind: "torn"}

	seen := map[int]bool{}
	highest := 0
	var whole []byte
	lines := bufio.NewReader(r)
	for number := 1; ; number++ {
		line, err := lines.ReadBytes('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if len(line) == 0 {
			break
		}
		serial := serialOf(line)
		whole = appendLine(whole[:0], serial)
		switch {
		case serial < 1 || !bytes.Equal(line, whole):
			torn.note("line", number)
			continue
		case seen[serial]:
			repeated.note("message", serial)
		case serial < highest:
			reordered.note("message", serial)
		}
		seen[serial] = true
		highest = max(highest, serial)
	}

	for serial := 1; serial <= n; serial++ {
		if !seen[serial] {
			lost.note("message", serial)
		}
	}

	var errs []error
	for _, f := range []flaw{lost, repeated, reordered, torn} {
		if f.count > 0 {
			errs = append(errs, fmt.Errorf("%d %s, first %s", f.count, f.kind, f.first))
		}
	}
	if highest > n {
		errs = append(errs, fmt.Errorf("message %d is beyond the last, %d", highest, n))
	}
	return errors.Join(errs...)
}
