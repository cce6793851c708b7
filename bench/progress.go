package bench

import (
	"fmt"
	"time"

	"mqtk/bench/load"
	"mqtk/bench/result"
	"mqtk/internal/output"
)

func progressLine(mode result.Mode, p load.Progress) string {
	line := p.Phase
	if p.Sent+p.Received == 0 || mode == result.Conn {
		return fmt.Sprintf("%s: %s connected", line, output.Count(p.Connected-int64(p.Away), "client"))
	}
	line += " " + output.Span(p.Elapsed) + ":"
	if mode != result.Sub {
		line += fmt.Sprintf("  sent %s (%s/s)", result.Thousands(p.Sent), result.Thousands(p.Last.Sent))
	}
	if mode != result.Pub {
		line += fmt.Sprintf("  got %s (%s/s)", result.Thousands(p.Received), result.Thousands(p.Last.Received))
	}
	if p.Away > 0 {
		line += "  " + result.Thousands(int64(p.Away)) + " away"
	}
	if l := p.Last.Latency; l != nil {
		line += "  p99 " + output.Brief(time.Duration(l.P99*float64(time.Millisecond)))
	}
	return line
}
