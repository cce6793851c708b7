package inspect

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// inspector runs checks on one broker, and keeps the list of what must be removed afterwards.
type inspector struct {
	options
	ctx     context.Context
	streams *output.Streams
	report  report

	runID     string       // a random topic level that is this run's alone
	limits    state.Limits // of the first connection
	roundTrip time.Duration
	route     *messageRoute

	closers  []func()
	sessions []string // throwaway ids that the broker may hold a session for
	retained []leftover
}

// leftover is a topic that the broker may hold a message for.
type leftover struct {
	topic  string
	likely bool // the publish did not fail
}

// identity is who a connection claims to be.
type identity struct {
	id         string
	persistent bool
	expiry     uint32
}

// leftoverExpiry is the expiry of what a check leaves with an MQTT 5 broker, which
// thus goes away even if the process is killed.
const leftoverExpiry = 3600

func cleanIdentity() identity { return identity{id: connect.RandomID()} }

// persistentIdentity returns a throwaway identity whose session the broker is to keep.
func (l *inspector) persistentIdentity() identity {
	who := identity{connect.RandomID(), true, leftoverExpiry}
	l.sessions = append(l.sessions, who.id)
	return who
}

func (who identity) clean() identity { return identity{id: who.id} }

func (l *inspector) topic(name string) string { return l.prefix + "/" + l.runID + "/" + name }

// grace is long enough for a packet that is on its way to arrive.
func (l *inspector) grace() time.Duration { return 150*time.Millisecond + 3*l.roundTrip }

func (l *inspector) optionsFor(who identity) client.Options {
	o := l.client
	o.Connect.ClientID, o.Connect.Clean, o.Connect.Will = who.id, !who.persistent, nil
	o.Connect.Props = o.Connect.Props.Without(packet.SessionExpiry)
	if who.persistent {
		o.Connect.Props = o.Connect.Props.WithNumber(packet.SessionExpiry, who.expiry)
	}
	o.Policy = client.Policy{}
	return o
}

// handshakeGrace is how long a handshake may go on after Ctrl-C.
const handshakeGrace = time.Second

// finishHandshake lets a handshake that is under way finish. Cut short, it could
// make a session unseen, or after the cleaning up.
func finishHandshake[T any](ctx context.Context, connect func(context.Context) (T, error)) (none T, err error) {
	if ctx.Err() != nil {
		return none, context.Cause(ctx)
	}
	lenient, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	defer cancel(nil)
	defer context.AfterFunc(ctx, func() { time.AfterFunc(handshakeGrace, func() { cancel(context.Cause(ctx)) }) })()
	return connect(lenient)
}

// connectClient returns an ordinary client.
func (l *inspector) connectClient(o client.Options) (*client.Client, error) {
	return finishHandshake(l.ctx, func(ctx context.Context) (*client.Client, error) { return client.Connect(ctx, o) })
}

// isOurs tells this run's messages from any that the broker sends unasked.
func (l *inspector) isOurs(p packet.Packet) bool {
	m, ok := p.(*packet.Publish)
	return ok && bytes.HasPrefix(m.Topic, []byte(l.topic("")))
}

// dialRaw returns a connection whatever its CONNACK says.
func (l *inspector) dialRaw(ctx context.Context, o client.Options) (*rawConn, error) {
	conn, err := finishHandshake(ctx, func(ctx context.Context) (*client.Conn, error) { return client.Dial(ctx, &o) })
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

func accepted(p *rawConn, err error) (*rawConn, error) {
	if err == nil && p.Connack.Code != packet.Success {
		err = &client.RejectedError{Packet: packet.CONNACK, Reason: p.Connack.Code, Props: p.Connack.Props}
	}
	return p, err
}

// publish sends the messages as a client of its own, and waits until they are confirmed.
func (l *inspector) publish(messages ...packet.Message) error {
	return l.publishAs(cleanIdentity(), messages...)
}

func (l *inspector) publishAs(who identity, messages ...packet.Message) error {
	c, err := l.connectClient(l.optionsFor(who))
	if err != nil {
		return err
	}
	defer c.Close()
	done := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < len(messages) && err == nil; i++ {
			err = c.Publish(&messages[i])
		}
		if err == nil {
			err = c.Flush(context.Background()) // Close ends it
		}
		done <- err
	}()
	// A slow broker may take as long as it likes, while it gets on.
	within := l.waitFor(len(messages[0].Payload))
	for confirmed := int64(0); ; {
		select {
		case err := <-done:
			return err
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		case <-time.After(within):
		}
		before := confirmed
		if confirmed = c.Tally().Confirmed; confirmed == before {
			return fmt.Errorf("the broker did not confirm a QoS %d message: %w within %v", messages[0].QoS, errTimeout, within.Round(time.Second))
		}
	}
}

// waitFor allows for the time that a large payload takes on a slow link.
func (l *inspector) waitFor(size int) time.Duration {
	const bytesPerSecond = 100_000
	return l.wait + time.Duration(size)*time.Second/bytesPerSecond
}

func message(topic string, qos byte, text string) packet.Message {
	return packet.Message{Topic: []byte(topic), QoS: qos, Payload: []byte(text)}
}

const retainedText = "kept"

// retain publishes a retained message that is removed at the end.
func (l *inspector) retain(who identity, topic string) error {
	m := message(topic, min(1, l.messageRoute().qos), retainedText)
	if m.Retain = true; l.client.Connect.Version == packet.V5 {
		m.Props = m.Props.WithNumber(packet.MessageExpiry, leftoverExpiry)
	}
	err := l.publishAs(who, m)
	l.retained = append(l.retained, leftover{topic, err == nil || l.ctx.Err() != nil})
	return err
}

// pause ends early at Ctrl-C.
func (l *inspector) pause(d time.Duration) {
	select {
	case <-time.After(d):
	case <-l.ctx.Done():
	}
}

func (l *inspector) closeLater(undo func()) { l.closers = append(l.closers, undo) }

// closeSince ends the connections that were made after the first n.
func (l *inspector) closeSince(n int) {
	for _, undo := range slices.Backward(l.closers[n:]) {
		undo()
	}
	l.closers = l.closers[:n]
}
