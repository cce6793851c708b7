package sub

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

const (
	retainedLeastQuiet = 200 * time.Millisecond
	retainedRoundTrips = 4
	// retainedPatience is the wait for an answer when keep-alive is off.
	retainedPatience = 90 * time.Second
)

// retainedLink is a connection that asks for retained messages again and again,
// and tells when they have ended. Its reader never waits for a write, since a
// broker drops what a client is slow to take.
type retainedLink struct {
	conn   *client.Conn
	broker string
	limits state.Limits
	idle   time.Duration

	fail          context.CancelCauseFunc
	failed        context.Context
	working       sync.WaitGroup // the reader and the writer
	toSend, heard chan struct{}

	mu        sync.Mutex
	take      func(*packet.Message) error // given each message, live ones too; may be nil
	outbox    retainedBatch
	lastID    uint16
	suback    *packet.Suback
	lastHeard time.Time // the SUBACK, or the latest retained message
	lastPong  time.Time
	roundTrip time.Duration // the shortest seen
}

// retainedBatch is encoded packets that leave in one write.
type retainedBatch struct {
	packet.Pingreq // for the rest of the interface
	bytes          []byte
}

func (b *retainedBatch) Append(dst []byte, _ packet.Version) []byte { return append(dst, b.bytes...) }

func (j *retainedJob) dial(ctx context.Context) (*retainedLink, error) {
	opts := j.client
	opts.Connect.Props = opts.Connect.Props.WithNumber(packet.ReceiveMaximum, retainedWindow)
	conn, err := client.Open(ctx, &opts)
	if err != nil {
		return nil, err
	}
	j.client.Connect.Version = conn.Sent.Version
	l := &retainedLink{
		conn: conn, broker: opts.Broker.String(), limits: state.Negotiate(&conn.Sent, &conn.Connack, 0), idle: j.idle,
		toSend: make(chan struct{}, 1), heard: make(chan struct{}, 1),
	}
	l.failed, l.fail = context.WithCancelCause(ctx)
	l.working.Go(func() { l.fail(l.receive()) })
	l.working.Go(l.write)
	return l, nil
}

func (l *retainedLink) close() {
	l.fail(client.ErrClosed)
	time.AfterFunc(time.Second, l.conn.Close) // the writer may be stuck
	l.working.Wait()
	l.conn.Close()
}

func retainedSignal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// queue hands a packet to the writer. The caller holds the lock.
func (l *retainedLink) queue(p packet.Packet) {
	l.outbox.bytes = p.Append(l.outbox.bytes, l.limits.Version)
	retainedSignal(l.toSend)
}

// write leaves a failure to the reader, which also gets what the broker said last.
func (l *retainedLink) write() {
	pingDue := time.Tick(l.limits.KeepAlive)
	for err := error(nil); err == nil; {
		select {
		case <-l.failed.Done():
			l.conn.Part(&packet.Disconnect{})
			return
		case <-pingDue:
			err = l.conn.Send(&packet.Pingreq{})
		case <-l.toSend:
			l.mu.Lock()
			batch := l.outbox
			l.outbox.bytes = nil
			l.mu.Unlock()
			err = l.conn.Send(&batch)
		}
	}
}

func (l *retainedLink) receive() error {
	var inbound state.Inbound
	inbound.Connect(&l.conn.Sent, state.New)
	for {
		p, err := l.conn.Receive()
		if _, breach := errors.AsType[*packet.Error](err); err != nil && !breach {
			return &client.LostError{Broker: l.broker, Err: err}
		} else if err == nil {
			err = l.handle(p, &inbound)
		}
		if err != nil {
			return err
		}
	}
}

func (l *retainedLink) handle(p packet.Packet, inbound *state.Inbound) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch p := p.(type) {
	case *packet.Publish:
		fresh, err := inbound.Receive(p)
		if err == nil && fresh && l.take != nil {
			err = l.take(&p.Message)
		}
		if p.Retain {
			l.lastHeard = time.Now()
		}
		if l.outbox.bytes = inbound.Accept(l.outbox.bytes, p, fresh); p.QoS > 0 {
			retainedSignal(l.toSend)
		}
		return err
	case *packet.Ack:
		if p.Kind != packet.PUBREL {
			return packet.Errorf(packet.ProtocolError, "it sent a %v, and nothing was published", p.Kind)
		}
		l.outbox.bytes = inbound.Release(l.outbox.bytes, p.ID)
		retainedSignal(l.toSend)
	case *packet.Suback:
		if p.Kind == packet.SUBACK && p.ID == l.lastID {
			l.suback, l.lastHeard = &packet.Suback{Props: slices.Clone(p.Props), Reasons: slices.Clone(p.Reasons)}, time.Now()
			retainedSignal(l.heard)
		}
	case *packet.Pingresp:
		l.lastPong = time.Now()
		retainedSignal(l.heard)
	case *packet.Disconnect:
		return &client.RejectedError{Packet: packet.DISCONNECT, Reason: p.Reason, Props: slices.Clone(p.Props)}
	default:
		return packet.Errorf(packet.ProtocolError, "it sent %v, which a broker may not send here", p.Type())
	}
	return nil
}

// nextID returns an id for a request. The caller holds the lock.
func (l *retainedLink) nextID() uint16 {
	l.lastID = max(l.lastID+1, 1)
	return l.lastID
}

func (l *retainedLink) unsubscribe(filters []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.queue(&packet.Unsubscribe{ID: l.nextID(), Filters: filters})
}

// listen has take see the messages from now on. It is called with the link locked.
func (l *retainedLink) listen(take func(*packet.Message) error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.take = take
}

// ask subscribes, and returns the SUBACK once the retained messages have ended:
// when enough says so, or else when none has come for a quiet time, nor before the
// answer to a ping. enough is called with the link locked; signal heard to have it called.
func (l *retainedLink) ask(filters []string, qos byte, enough func() bool) (*packet.Suback, error) {
	request := &packet.Subscribe{}
	for _, filter := range filters {
		request.Subscriptions = append(request.Subscriptions, packet.Subscription{Filter: filter, QoS: qos})
	}
	if err := l.limits.CheckSubscribe(request); err != nil {
		return nil, err
	}
	patience := l.limits.Silence()
	if patience == 0 {
		patience = retainedPatience
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	asked := time.Now()
	request.ID, l.suback, l.lastHeard = l.nextID(), nil, asked
	l.queue(request)
	var pinged time.Time // the first ping of this quiet time
	for answered := false; ; {
		if l.suback != nil && !answered {
			if answered = true; len(l.suback.Reasons) != len(filters) {
				return nil, packet.Errorf(packet.ProtocolError, "its SUBACK has %d codes for %d filters", len(l.suback.Reasons), len(filters))
			}
			if took := time.Since(asked); l.roundTrip == 0 || took < l.roundTrip {
				l.roundTrip = took
			}
		}
		quiet := l.idle
		if quiet == 0 {
			quiet = retainedLeastQuiet + retainedRoundTrips*l.roundTrip
		}
		wait := quiet - time.Since(l.lastHeard)
		switch confirming := pinged.After(l.lastHeard); {
		case answered && (enough() || confirming && !l.lastPong.Before(pinged)):
			return l.suback, nil
		case wait < -patience:
			return nil, &client.LostError{Broker: l.broker, Err: fmt.Errorf("the broker did not answer within %v", patience)}
		case wait <= 0:
			// The ping is repeated, since a broker whose queue is full drops the answer too.
			if wait = time.Second; answered {
				if l.queue(&packet.Pingreq{}); !confirming {
					pinged = time.Now()
				}
			}
		}
		l.mu.Unlock()
		select {
		case <-time.After(wait):
		case <-l.heard:
		case <-l.failed.Done():
		}
		if l.mu.Lock(); l.failed.Err() != nil {
			return nil, context.Cause(l.failed)
		}
	}
}
