package output

import (
	"fmt"
	"time"

	"mqtk/internal/packet"
)

// Span formats a length of time in its two largest units, as in "45s", "3m20s" and "7d".
func Span(d time.Duration) string {
	units := [...]struct {
		size time.Duration
		name string
	}{{24 * time.Hour, "d"}, {time.Hour, "h"}, {time.Minute, "m"}, {time.Second, "s"}}
	for i, unit := range units[:len(units)-1] {
		if d < unit.size {
			continue
		}
		text := fmt.Sprintf("%d%s", d/unit.size, unit.name)
		if next := units[i+1]; d%unit.size >= next.size {
			text += fmt.Sprintf("%d%s", d%unit.size/next.size, next.name)
		}
		return text
	}
	return fmt.Sprintf("%ds", d/time.Second)
}

// Brief formats a short time to about three digits, as in "0.21 ms", "48 ms" and "6.01 s".
func Brief(d time.Duration) string {
	ms := Milliseconds(d)
	switch {
	case d >= time.Second:
		return fmt.Sprintf("%.2f s", d.Seconds())
	case ms >= 100:
		return fmt.Sprintf("%.0f ms", ms)
	case ms >= 10:
		return fmt.Sprintf("%.1f ms", ms)
	default:
		return fmt.Sprintf("%.2f ms", ms)
	}
}

// Milliseconds is d as JSON reports give it, to the microsecond.
func Milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// Expiry formats a Session Expiry Interval.
func Expiry(seconds uint32) string {
	if seconds == packet.NeverExpires {
		return "never"
	}
	return Span(time.Duration(seconds) * time.Second)
}

// When gives a local time, and how far it is from now.
func When(t, now time.Time) string {
	stamp := t.Local().Format(time.DateTime)
	switch {
	case t.IsZero():
		return "never"
	case t.After(now):
		return fmt.Sprintf("%s (in %s)", stamp, Span(t.Sub(now)))
	default:
		return fmt.Sprintf("%s (%s ago)", stamp, Span(now.Sub(t)))
	}
}
