package inspect

import (
	"context"
	"errors"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
)

// handshakeGrace is how long a handshake may go on after Ctrl-C.
const handshakeGrace = time.Second

// finishHandshake calls connect, and lets it finish even after Ctrl-C. A handshake that was
// cut short could make a session that nobody knows of, or make one after the cleaning up.
func finishHandshake[T any](ctx context.Context, connect func(context.Context) (T, error)) (none T, err error) {
	if ctx.Err() != nil {
		return none, context.Cause(ctx)
	}
	lenient, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	defer cancel(nil)
	stop := context.AfterFunc(ctx, func() {
		time.AfterFunc(handshakeGrace, func() { cancel(context.Cause(ctx)) })
	})
	defer stop()
	return connect(lenient)
}

// connectClient returns an ordinary client.
func (l *inspector) connectClient(o client.Options) (*client.Client, error) {
	o.Policy.AwaitClose = true // a probe goes on to test what the broker does for a client that is away
	c, err := finishHandshake(l.ctx, func(ctx context.Context) (*client.Client, error) { return client.Connect(ctx, o) })
	l.noteAttempt(err)
	return c, err
}

// dialRaw returns a connection whatever its CONNACK says.
func (l *inspector) dialRaw(ctx context.Context, o client.Options) (*rawConn, error) {
	conn, err := finishHandshake(ctx, func(ctx context.Context) (*client.Conn, error) { return client.Dial(ctx, &o) })
	l.noteAttempt(err)
	if err != nil {
		return nil, err
	}
	p := newRawConn(l.ctx, conn, l.wait)
	l.closeLater(p.disconnect)
	return p, nil
}

// connectRaw returns a connection that the broker accepted. Its flags are for the caller to judge.
func (l *inspector) connectRaw(who identity) (*rawConn, error) {
	return accepted(l.dialRaw(l.ctx, l.optionsFor(who)))
}

// accepted passes a connection on, with an error if its CONNACK refuses.
func accepted(p *rawConn, err error) (*rawConn, error) {
	if err == nil && p.Connack.Code != packet.Success {
		err = &client.RejectedError{Packet: packet.CONNACK, Reason: p.Connack.Code, Props: p.Connack.Props}
	}
	return p, err
}

func isRefusal(err error) bool {
	_, refused := errors.AsType[*client.RejectedError](err)
	return refused
}

func isUnreachable(err error) bool {
	_, unreachable := errors.AsType[*client.UnreachableError](err)
	return unreachable
}
