package transport

import (
	"net"
	"syscall"
)

// Backlog is how many of the bytes written to conn the peer has yet to take.
// It is 0 where the system cannot tell.
func Backlog(conn net.Conn) (bytes int64) {
	for {
		wrapper, wraps := conn.(interface{ NetConn() net.Conn })
		if !wraps {
			break
		}
		conn = wrapper.NetConn()
	}
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return 0
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0
	}
	_ = raw.Control(func(fd uintptr) { bytes = socketBacklog(fd) }) // a closed socket has none
	return bytes
}
