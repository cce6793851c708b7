package transport

import (
	"net"
	"syscall"
)

// Backlog is how many of the bytes written to conn the peer has yet to take.
// It is 0 where the system cannot tell.
func Backlog(conn net.Conn) (bytes int64) {
	onSocket(conn, func(fd uintptr) { bytes = socketBacklog(fd) })
	return bytes
}

// IsQuiet reports that no input waits in the socket, so that closing will not reset the
// connection. It is false where that cannot be told, as for a proxy command.
func IsQuiet(conn net.Conn) (quiet bool) {
	if knows, ok := conn.(interface{ IsQuiet() bool }); ok {
		return knows.IsQuiet()
	}
	onSocket(conn, func(fd uintptr) { quiet = socketIsQuiet(fd) })
	return quiet
}

// onSocket calls look with the socket beneath conn, if there is one and it is open.
func onSocket(conn net.Conn, look func(fd uintptr)) {
	for {
		wrapper, wraps := conn.(interface{ NetConn() net.Conn })
		if !wraps {
			break
		}
		conn = wrapper.NetConn()
	}
	if raw := rawSocket(conn); raw != nil {
		_ = raw.Control(look)
	}
}

// rawSocket returns nil unless conn is itself a socket.
func rawSocket(conn net.Conn) syscall.RawConn {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return nil
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil
	}
	return raw
}
