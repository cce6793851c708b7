//go:build unix

package transport

import (
	"net"
	"syscall"
)

// TryWriter returns a function that writes as much as conn takes without
// waiting, or nil if conn has no such way. It leaves errors for a real write to find.
func TryWriter(conn net.Conn) func([]byte) (written int) {
	raw := rawSocket(conn)
	if raw == nil {
		return nil
	}

	// The inner function and its variables are made once, so that a write allocates nothing.
	var buf []byte
	var written int
	write := func(fd uintptr) bool {
		written, _ = syscall.Write(int(fd), buf)
		return true
	}
	return func(b []byte) int {
		buf, written = b, 0
		_ = raw.Write(write)
		return max(written, 0)
	}
}

// Peeker returns a function that reports whether a read of conn would return bytes at once. It returns
// nil where that cannot be told, as under TLS, where the socket may hold only a part of a record.
func Peeker(conn net.Conn) func() (hasInput bool) {
	raw := rawSocket(conn)
	if raw == nil {
		return nil
	}

	var hasInput bool
	peek := func(fd uintptr) { hasInput = !socketIsQuiet(fd) }
	return func() bool { return raw.Control(peek) == nil && hasInput }
}

// socketIsQuiet does not wait, since Go's sockets never block.
func socketIsQuiet(fd uintptr) bool {
	n, _, _ := syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK)
	return n <= 0
}
