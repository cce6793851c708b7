//go:build !linux

package transport

import "net"

// Waker waits for many sockets with one goroutine, on Linux.
type Waker struct{}

// NewWaker returns nil, which takes no connection.
func NewWaker() *Waker { return nil }

// Close does nothing.
func (*Waker) Close() {}

// WhenReadable reports false, so the caller has to wait by itself.
func (*Waker) WhenReadable(net.Conn, func()) (taken bool) { return false }
