package transport

import (
	"syscall"
	"time"
)

// BriefSleep lets a few more bytes arrive. With the kernel's timer slack it takes
// about 70 µs, where time.Sleep would take a millisecond.
func BriefSleep() {
	span := syscall.NsecToTimespec(int64(20 * time.Microsecond))
	_ = syscall.Nanosleep(&span, nil) // a signal only makes it shorter
}
