//go:build !linux

package transport

import "syscall"

func deferPortChoice(syscall.RawConn) {}
