//go:build !linux

package transport

// BriefSleep does nothing: only on Linux is a sleep known to be short enough to pay.
func BriefSleep() {}
