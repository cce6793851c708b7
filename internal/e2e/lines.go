package e2e

import (
	"fmt"
	"strings"
)

// Numbered returns a line in the format for each number from first to last.
func Numbered(format string, first, last int) string {
	var lines strings.Builder
	for n := first; n <= last; n++ {
		fmt.Fprintf(&lines, format+"\n", n)
	}
	return lines.String()
}

// FirstArrivals drops the repeats that QoS 1 allows.
func FirstArrivals(lines string) string {
	var first strings.Builder
	seen := map[string]bool{}
	for line := range strings.Lines(lines) {
		if !seen[line] {
			seen[line] = true
			first.WriteString(line)
		}
	}
	return first.String()
}
