package transport

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// deferPortChoice has the kernel pick the local port at connect, not at bind,
// where the search gets slow and counts every port that is in use for any peer.
func deferPortChoice(socket syscall.RawConn) {
	// Errors are ignored, since binding works without the option too.
	_ = socket.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_BIND_ADDRESS_NO_PORT, 1)
	})
}
