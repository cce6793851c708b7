package transport

import "net"

// TryWriter returns nil: Go's sockets on Windows have no write that never waits.
func TryWriter(net.Conn) func([]byte) (written int) { return nil }

// Peeker returns nil, since they have no such read either.
func Peeker(net.Conn) func() (hasInput bool) { return nil }

func socketIsQuiet(uintptr) bool { return false }
