//go:build !linux

package load

import "time"

// sleepPrecisely is only as precise as Go's timers on this system.
func sleepPrecisely(d time.Duration) { time.Sleep(d) }
