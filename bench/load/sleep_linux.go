package load

import (
	"runtime"
	"syscall"
	"time"
)

// sleepPrecisely sleeps for at most about d. [time.Sleep] may be a millisecond late.
func sleepPrecisely(d time.Duration) {
	// Yield first: publishers that were just woken would otherwise wait in this
	// thread's run queue until the system call returns.
	start := time.Now()
	runtime.Gosched()
	d -= time.Since(start)
	if d > 0 {
		spec := syscall.NsecToTimespec(d.Nanoseconds())
		_ = syscall.Nanosleep(&spec, nil) // the caller sleeps again if it woke early
	}
}
