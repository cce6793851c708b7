package client

import (
	"context"
	"errors"
	"slices"
	"time"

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
		password, err := fetchPassword(ctx, o.Login, o.Timeout)
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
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

// fetchPassword returns nil if there is no login.
func fetchPassword(ctx context.Context, login Login, timeout time.Duration) ([]byte, error) {
	if login == nil {
		return nil, nil
	}
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, &TimeoutError{After: timeout})
	defer cancel()
	return login.Password(ctx)
}

func negotiate(ctx context.Context, o *Options, b Broker, connect packet.Connect) (*Conn, error) {
	if connect.Version != 0 {
		return handshake(ctx, o, b, connect)
	}
	connect.Version = packet.V5
	conn, err := handshake(ctx, o, b, connect)
	old, acceptedAsOld := errors.AsType[*OldConnackError](err)
	switch {
	case acceptedAsOld, errors.Is(err, ErrNoConnack): // some brokers cannot even parse an MQTT 5 CONNECT
	case err == nil && refusesV5(conn.Connack.Code):
		conn.Close()
	default:
		return conn, err
	}
	connect.Version = packet.V311
	conn, err = handshake(ctx, o, b, connect)
	if err == nil && acceptedAsOld && !old.sessionPresent {
		conn.Connack.Flags &^= packet.FlagSessionPresent // any session is the one that the first CONNECT has made
	}
	return conn, err
}

// refusesV5 counts every refusal in the codes of 3.x, since such a broker has misread the CONNECT.
func refusesV5(code packet.Reason) bool {
	return code == packet.UnsupportedVersion || code.Modern() != code
}

func handshake(ctx context.Context, o *Options, b Broker, connect packet.Connect) (*Conn, error) {
	attempt, cancel := context.WithTimeout(ctx, o.Timeout)
	defer cancel()
	if connect.Version != packet.V5 {
		connect.Props = nil
	}
	password := connect.Password
	auth, err := openAuthentication(o.Auth, &connect)
	if err != nil {
		return nil, err
	}
	stream, err := b.Dial(attempt)
	dialed := err == nil
	if dialed {
		c := &Conn{Sent: connect, password: password, stream: stream, reader: packet.NewReader(stream, connect.Version), trace: o.Trace}
		c.reader.MaxSize = o.MaxPacket
		c.reader.Tolerate = o.Tolerate
		disarm := context.AfterFunc(attempt, c.Close)
		err = c.exchange(o.beforeConnect, auth)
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
		err = &TimeoutError{After: o.Timeout, Stage: transport.MQTT, Version: connect.Version}
	case attempt.Err() != nil:
		err = &TimeoutError{After: o.Timeout}
	case broken:
		err = ErrNoConnack
	case dialed:
		return nil, err
	}
	return nil, &UnreachableError{Broker: b.String(), Err: err}
}

// openAuthentication puts the start of an exchange into the CONNECT, in place of its password. a may be nil.
func openAuthentication(a Authenticator, connect *packet.Connect) (*authentication, error) {
	if a == nil {
		return nil, nil
	}
	auth, props, err := startAuthentication(a, connect.Username, connect.Password)
	connect.Props = slices.Concat(connect.Props, props)
	connect.Password = nil
	connect.HasPassword = false
	return auth, err
}

// exchange sends the CONNECT, and answers challenges until the CONNACK. auth may be nil.
func (c *Conn) exchange(before func() error, auth *authentication) error {
	if before != nil {
		if err := before(); err != nil {
			return err
		}
	}
	for next := packet.Packet(&c.Sent); ; {
		// After a write that failed, there may still be something to read that says why.
		_ = c.Send(next)
		p, err := c.Receive()
		switch p := p.(type) {
		case nil:
			return c.explainBadAnswer(err)
		case *packet.Connack:
			return c.takeConnack(p, auth)
		case *packet.Auth:
			next, err = auth.respond(p)
			if err != nil {
				return err
			}
		default:
			return packet.Errorf(packet.ProtocolError, "it sent %v before its CONNACK", p.Type())
		}
	}
}

func (c *Conn) takeConnack(p *packet.Connack, auth *authentication) error {
	c.Connack = *p
	c.Connack.Props = slices.Clone(p.Props)
	if auth == nil {
		return nil
	}
	c.Challenges = auth.challenges
	if p.Code != packet.Success {
		return nil
	}
	return auth.finish(p.Props)
}

// explainBadAnswer looks at the bytes that came in place of a CONNACK.
func (c *Conn) explainBadAnswer(err error) error {
	got := c.reader.Pending()
	if foreign := transport.Recognise(got); foreign != nil {
		return foreign
	}
	old := packet.Decoder{Version: packet.V311}
	p, _, _ := old.Decode(got)
	if connack, ok := p.(*packet.Connack); ok && c.Sent.Version == packet.V5 {
		return &OldConnackError{connack.SessionPresent()}
	}
	if breach, ok := errors.AsType[*packet.Error](err); ok && len(got) > 0 && packet.Type(got[0]>>4) != packet.CONNACK {
		breach.Lapse = 0 // passing over it would not make it a CONNACK
	}
	return err
}
