package client

import (
	"context"
	"errors"
	"slices"

	"mqtk/internal/packet"
	"mqtk/internal/transport"
)

// Dial connects and waits for the CONNACK, whatever it says: [Conn.Check] judges
// it. Of several addresses, it takes the first at which a broker is available.
// An error is an [*UnreachableError], a [*packet.Error], or that of ctx or the login.
func Dial(ctx context.Context, o *Options) (conn *Conn, err error) {
	var unreachable *UnreachableError
	var previous Broker
	transport.InTurn(o.Broker, func(b Broker) bool {
		if conn != nil { // the address before was unavailable
			unreachable = &UnreachableError{Broker: previous.String(), Err: conn.Check(), Earlier: unreachable}
			conn.Close()
		}
		previous = b
		conn, err = logIn(ctx, o, b)
		if failed, ok := errors.AsType[*UnreachableError](err); ok {
			failed.Earlier = unreachable
			unreachable = failed
			return false
		}
		return err != nil || !MayHeal(conn.Check())
	})
	return conn, err
}

func logIn(ctx context.Context, o *Options, b Broker) (*Conn, error) {
	connect := o.Connect
	if o.Login != nil {
		password, err := o.Login.Password()
		if err != nil { // the file may be in the middle of being replaced
			return nil, &UnreachableError{Broker: b.String(), Err: err}
		}
		connect.Password = password
		connect.HasPassword = password != nil
	}
	conn, err := negotiate(ctx, o, b, connect)
	if failed, ok := errors.AsType[*UnreachableError](err); ok && failed.mayBeAnotherProtocol() {
		if diagnosis := transport.Diagnose(ctx, b); diagnosis != nil {
			failed.Err = diagnosis
		}
	}
	if err != nil {
		return nil, err
	}
	transport.SpeaksMQTT(b)
	if o.Login == nil {
		return conn, nil
	}

	code := conn.Connack.Code.Modern()
	again, err := o.Login.Answered(code == packet.BadCredentials || code == packet.NotAuthorized)
	if !again {
		return conn, nil
	}
	conn.Close()
	if err != nil {
		return nil, err
	}
	return logIn(ctx, o, b)
}

func negotiate(ctx context.Context, o *Options, b Broker, connect packet.Connect) (*Conn, error) {
	if connect.Version != 0 {
		return handshake(ctx, o, b, connect)
	}
	connect.Version = packet.V5
	conn, err := handshake(ctx, o, b, connect)
	switch {
	case errors.Is(err, ErrNoConnack): // some brokers cannot even parse an MQTT 5 CONNECT
	case err == nil && conn.Connack.Code.Modern() == packet.UnsupportedVersion:
		conn.Close()
	default:
		return conn, err
	}
	connect.Version = packet.V311
	return handshake(ctx, o, b, connect)
}

func handshake(ctx context.Context, o *Options, b Broker, connect packet.Connect) (*Conn, error) {
	attempt, cancel := context.WithTimeout(ctx, o.Timeout)
	defer cancel()
	if connect.Version != packet.V5 {
		connect.Props = nil
	}
	stream, err := b.Dial(attempt)
	dialed := err == nil
	if dialed {
		c := &Conn{Sent: connect, stream: stream, reader: packet.NewReader(stream, connect.Version), trace: o.Trace}
		c.reader.MaxSize = o.MaxPacket
		disarm := context.AfterFunc(attempt, c.Close)
		err = c.exchange(o.beforeConnect)
		stillOpen := disarm()
		if stillOpen && err == nil {
			return c, nil
		}
		c.Close()
	}

	_, broken := errors.AsType[*streamError](err)
	staged, explained := errors.AsType[*transport.Error](err)
	switch {
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case attempt.Err() != nil && explained && !dialed:
		err = &TimeoutError{After: o.Timeout, Stage: staged.Stage}
	case explained:
		err = staged
	case attempt.Err() != nil && dialed:
		err = &TimeoutError{After: o.Timeout, Stage: transport.MQTT}
	case attempt.Err() != nil:
		err = &TimeoutError{After: o.Timeout}
	case broken:
		err = ErrNoConnack
	case dialed:
		return nil, err
	}
	return nil, &UnreachableError{Broker: b.String(), Err: err}
}

func (c *Conn) exchange(before func() error) error {
	if before != nil {
		if err := before(); err != nil {
			return err
		}
	}
	// After a write that failed, there may still be something to read that says why.
	_ = c.Send(&c.Sent)
	p, err := c.Receive()
	switch p := p.(type) {
	case nil:
		if foreign := transport.Recognise(c.reader.Pending()); foreign != nil {
			return foreign
		}
		return err
	case *packet.Connack:
		c.Connack = *p
		c.Connack.Props = slices.Clone(p.Props)
		return nil
	case *packet.Auth:
		return packet.Errorf(packet.BadAuthMethod, "it sent AUTH, and mqtk takes no part in an exchange of several steps")
	}
	return packet.Errorf(packet.ProtocolError, "it sent %v before its CONNACK", p.Type())
}
