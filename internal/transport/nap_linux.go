package transport

import (
	"syscall"
	"time"
)

// Nap lets a few more bytes arrive. With the kernel's timer slack it takes
// about 70 µs, where time.Sleep would take a millisecond.
func Nap() {
	span := syscall.NsecToTimespec(int64(20 * time.Microsecond))
	_ = syscall.Nanosleep(&span, nil) // a signal only makes it shorter
}
