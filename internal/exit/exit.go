// Package exit has the error that carries an exit code and a hint. Only
// cmd/mqtk turns one into the end of the process.
package exit

import (
	"errors"
	"fmt"
	"io/fs"
)

// Code is a process exit code. Scripts depend on the numbers.
type Code int

// The exit codes.
const (
	OK          Code = 0
	Failure     Code = 1
	Usage       Code = 2
	Unreachable Code = 3
	Refused     Code = 4
	Rejected    Code = 5
	Mismatch    Code = 6
	Lost        Code = 7
	Protocol    Code = 8
	Store       Code = 9
	CheckFailed Code = 10
	TimedOut    Code = 27
	Interrupted Code = 130
	Terminated  Code = 143
)

// Meaning is a code and what it tells a script.
type Meaning struct {
	Code Code
	Text string
}

// Meanings lists every code, for the manual.
func Meanings() []Meaning {
	return []Meaning{
		{OK, "Done. Also sub ended by Ctrl-C, SIGTERM, --idle or a closed pipe"},
		{Failure, "Any other failure, such as output that cannot be written, or an --exec command that failed"},
		{Usage, "Bad flag, topic, input or configuration"},
		{Unreachable, "Broker not reached: DNS, TCP, proxy, TLS, WebSocket, or no CONNACK in time"},
		{Refused, "A publish or subscription was refused, or exceeds a limit that the broker announced"},
		{Rejected, "The broker refused the connection"},
		{Mismatch, "Session Present mismatch"},
		{Lost, "Connection lost for good; the message says how many messages are unconfirmed"},
		{Protocol, "The broker broke the protocol"},
		{Store, "A session file is in use, damaged, on a full disk, or of a newer format"},
		{CheckFailed, "An inspect check or a bench threshold failed"},
		{TimedOut, "-W ran out"},
		{Interrupted, "Interrupted by Ctrl-C, with work unconfirmed"},
		{Terminated, "The same, by SIGTERM"},
	}
}

// Error is a failure as the user will see it: one lower-case line that names
// the cause, and a hint that names the next thing to try.
type Error struct {
	Code Code
	Err  error
	Hint string
}

func (e *Error) Error() string { return e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// Errorf returns an error with the code, formatted as by [fmt.Errorf].
func (c Code) Errorf(format string, args ...any) *Error {
	return &Error{Code: c, Err: fmt.Errorf(format, args...)}
}

// WithHint returns a copy of e that has the hint.
func (e *Error) WithHint(hint string) *Error { return &Error{e.Code, e.Err, hint} }

// From returns err with the code and hint of the [*Error] inside it, or as a plain [Failure].
func From(err error) *Error {
	if inner, ok := errors.AsType[*Error](err); ok {
		return &Error{inner.Code, err, inner.Hint}
	}
	return &Error{Code: Failure, Err: err}
}

// Unreadable is the error for a file of the user's that cannot be read.
func Unreadable(name string, err error) *Error {
	return Usage.Errorf("cannot read %s: %w", name, WithoutPath(err))
}

// WithoutPath returns the cause of a failed call on a file, for a message that names the file itself.
func WithoutPath(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return path.Err
	}
	return err
}

// The causes with which a signal cancels a command's context.
var (
	ErrInterrupted = Interrupted.Errorf("interrupted")
	ErrTerminated  = Terminated.Errorf("terminated")
)

// BySignal reports whether err comes from Ctrl-C or SIGTERM.
func BySignal(err error) bool { return errors.Is(err, ErrInterrupted) || errors.Is(err, ErrTerminated) }
