package transport

import "syscall"

func socketBacklog(fd uintptr) int64 {
	bytes, err := syscall.GetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_NWRITE)
	if err != nil {
		return 0
	}
	return int64(bytes)
}
