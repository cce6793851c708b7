package client

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

var (
	// ErrEnough is how a [Handler] declines a message and all after it.
	ErrEnough = errors.New("no more messages are wanted")
	// ErrClosed is returned once [Client.Close] was called.
	ErrClosed = errors.New("the client is closed")
	// ErrNoConnack is a connection that ended before any answer to the CONNECT.
	ErrNoConnack = errors.New("it closed the connection without a CONNACK")
	// ErrHopeless is a broker that hangs up whenever the next message is sent.
	ErrHopeless = errors.New("the broker closes it each time a message is sent")
	// ErrPingLost is a connection that was lost before it answered [Client.Ping], and is being regained.
	ErrPingLost = errors.New("the connection was lost before the ping was answered")
	// ErrOverrun is why the client leaves a connection on which it had to pass messages over.
	ErrOverrun = errors.New("the broker sent more messages at once than there are packet ids, so the rest must come on a new one")
	// ErrDropped is why a connection has ended after [Client.Drop].
	ErrDropped = errors.New("it was dropped on purpose")
	// ErrStalled is a broker that leaves a request unanswered on a live connection.
	ErrStalled = errors.New("the broker answers pings, but has confirmed nothing for a minute")
)

// UnreachableError is an attempt that brought no CONNACK.
type UnreachableError struct {
	Broker string
	Err    error
	// Earlier is the attempt before, at another of the broker's addresses.
	Earlier *UnreachableError
}

func (e *UnreachableError) Error() string {
	if e.Earlier != nil {
		return fmt.Sprintf("%v; nor %s: %v", e.Earlier, e.Broker, e.Err)
	}
	return fmt.Sprintf("cannot reach %s: %v", e.Broker, e.Err)
}

func (e *UnreachableError) mayBeAnotherProtocol() bool {
	timeout, timedOut := errors.AsType[*TimeoutError](e.Err)
	return errors.Is(e.Err, ErrNoConnack) || timedOut && timeout.Stage == transport.MQTT
}

func (e *UnreachableError) Unwrap() error { return e.Err }

// TimeoutError is an attempt that ran out of time.
type TimeoutError struct {
	After   time.Duration
	Stage   transport.Stage // that was under way, if known
	Version packet.Version  // of a CONNECT that had no answer
}

func (e *TimeoutError) Error() string {
	if e.Stage == transport.MQTT {
		return fmt.Sprintf("it accepted the connection but sent no CONNACK within %v", e.After)
	}
	return fmt.Sprintf("%sno answer within %v", e.Stage.Prefix(), e.After)
}

// OldConnackError is a broker that has accepted an MQTT 5 CONNECT with the CONNACK of 3.1.1.
type OldConnackError struct{ sessionPresent bool }

func (e *OldConnackError) Error() string { return e.Unwrap().Error() }

func (e *OldConnackError) Unwrap() error {
	return packet.Errorf(packet.MalformedPacket, "it answered MQTT 5 with the CONNACK of 3.1.1")
}

// RejectedError is a CONNACK that refuses the connection, or a DISCONNECT from the broker.
type RejectedError struct {
	Packet packet.Type
	Reason packet.Reason
	Props  packet.Properties
}

func (e *RejectedError) Error() string {
	why := state.Because(e.Packet, e.Reason, e.Props.Text(packet.ReasonString))
	if other := e.Props.Text(packet.ServerReference); other != "" {
		why += fmt.Sprintf(", pointing to %q", other)
	}
	if e.Packet == packet.CONNACK {
		return "the broker refused the connection: " + why
	}
	return "the broker ended it: " + why
}

// MismatchError is a mismatch under [state.Fail].
type MismatchError struct{ Connected }

func (e *MismatchError) Error() string { return "the session is " + string(e.Verdict) }

// SilentError is a half-open connection.
type SilentError struct {
	For time.Duration
	// ClosingPing means that only the ping which confirms QoS 0 messages was unanswered.
	ClosingPing bool
}

func (e *SilentError) Error() string {
	if e.ClosingPing {
		return fmt.Sprintf("the ping that confirms QoS 0 messages had no answer within %v", e.For)
	}
	return fmt.Sprintf("the broker was silent for %v, so the connection is half-open", e.For)
}

// LostError is a connection that was up and is gone.
type LostError struct {
	Broker string
	Err    error
	// LastAttempt is why it could not be regained, if that was tried.
	LastAttempt error
	// AtQoS2 is a broker that hung up on a QoS 2 message, and has never confirmed one.
	AtQoS2 bool
}

func (e *LostError) Error() string {
	text := fmt.Sprintf("lost the connection to %s: %v", e.Broker, e.Err)
	if unreachable, ok := errors.AsType[*UnreachableError](e.LastAttempt); ok {
		return fmt.Sprintf("%s; gave up reconnecting: %v", text, unreachable.Err)
	}
	if e.LastAttempt != nil {
		return fmt.Sprintf("%s; gave up reconnecting: %v", text, e.LastAttempt)
	}
	return text
}

func (e *LostError) Unwrap() error { return e.Err }

// streamError is a read or write that failed, as opposed to a packet that was wrong.
type streamError struct{ err error }

func (e *streamError) Unwrap() error { return e.err }

func (e *streamError) Error() string {
	switch {
	case errors.Is(e.err, net.ErrClosed), errors.Is(e.err, os.ErrClosed):
		return "mqtk closed it"
	case errors.Is(e.err, io.EOF):
		return "the broker closed it"
	case errors.Is(e.err, io.ErrUnexpectedEOF):
		return "the broker closed it in the middle of a packet"
	}
	return transport.Cause(e.err)
}
