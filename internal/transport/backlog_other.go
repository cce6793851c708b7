//go:build !linux && !darwin

package transport

func socketBacklog(uintptr) int64 { return 0 }
