package transport

import (
	"syscall"
	"unsafe"
)

func socketBacklog(fd uintptr) int64 {
	var bytes int32
	_, _, _ = syscall.Syscall(syscall.SYS_IOCTL, fd, syscall.TIOCOUTQ, uintptr(unsafe.Pointer(&bytes))) // a failure leaves 0
	return int64(bytes)
}
