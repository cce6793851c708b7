package transport

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
)

// Stage is a step on the way to a broker.
type Stage string

// The stages, in order.
const (
	DNS       Stage = "dns"
	TCP       Stage = "tcp"
	Unix      Stage = "unix"
	Command   Stage = "command"
	Proxy     Stage = "proxy"
	TLS       Stage = "tls"
	WebSocket Stage = "websocket"
	MQTT      Stage = "connack"
)

// Error is a failure to reach a broker, the stage at which it happened, and the cure.
type Error struct {
	Stage Stage
	Err   error
	Hint  string
}

func (e *Error) Unwrap() error { return e.Err }

func (e *Error) Error() string { return e.Stage.Prefix() + Cause(e.Err) }

// Prefix starts a message about a stage that goes beyond reaching a port. For the other stages it is "".
func (s Stage) Prefix() string {
	switch s {
	case Command:
		return "--proxy-command: "
	case Proxy:
		return "proxy: "
	case TLS:
		return "TLS: "
	case WebSocket:
		return "WebSocket: "
	}
	return ""
}

func (s Stage) errorf(hint, format string, args ...any) *Error {
	return &Error{s, fmt.Errorf(format, args...), hint}
}

// Cause words a network error without the operation and addresses that Go puts before it.
func Cause(err error) string {
	if staged, ok := errors.AsType[*Error](err); ok {
		return staged.Error()
	}
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		return "DNS look-up failed: " + dns.Err
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		return call.Err.Error()
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err.Error()
	}
	return err.Error()
}

// takeFailure returns the error that ended a stream's reading, which stays for every later read.
// A missed deadline ends only one read, so that error is cleared.
func takeFailure(failure *error) error {
	err := *failure
	if errors.Is(err, os.ErrDeadlineExceeded) {
		*failure = nil
	}
	return err
}

// hungUp reports a peer that closed or reset the connection.
func hungUp(err error) bool {
	_, failedCall := errors.AsType[syscall.Errno](err)
	return failedCall || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}
