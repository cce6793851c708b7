package inspect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/topic"
)

// received is a message that reached an inbox. Its text is only the start of a large payload.
type received struct {
	text string
	size int
	qos  byte
	at   time.Time
}

const (
	maxKeptText = 200
	// maxReceived bounds what a flooding broker can make an inbox hold.
	maxReceived = 2 * highestQueue
)

// inbox is a well-behaved subscriber that keeps what it gets.
type inbox struct {
	*client.Client
	inspector      *inspector
	filters        []string
	sessionPresent bool // the CONNACK's Session Present
	granted        byte // the QoS of the last subscription

	mu       sync.Mutex
	messages []received
	grown    chan struct{}
}

// listen connects as who, and subscribes to the filters, if there are any.
func (l *inspector) listen(who identity, qos byte, filters ...string) (*inbox, error) {
	in := &inbox{inspector: l, filters: filters, grown: make(chan struct{}, 1)}
	opts := l.optionsFor(who)
	for _, filter := range filters {
		opts.Subscriptions.Wanted = append(opts.Subscriptions.Wanted, state.Subscription{Subscription: packet.Subscription{Filter: filter, QoS: qos}})
	}
	opts.Handler = inboxHandler{in}
	var err error
	in.Client, err = l.connectClient(opts)
	if err != nil {
		return nil, err
	}
	l.closeLater(in.disconnect)
	in.sessionPresent = in.Connection().Present

	ctx, cancel := context.WithTimeoutCause(l.ctx, l.wait, &missingPacketError{packet.SUBACK, l.wait})
	defer cancel()
	err = in.Flush(ctx)
	for _, s := range in.Subscriptions() {
		in.granted = s.Granted
	}
	return in, err
}

// disconnect ignores how the client ended: a check that needs the connection has seen that already.
func (in *inbox) disconnect() { _ = in.Close() }

// collect returns all that has come since the last call, once that is enough
// or the time is up.
func (in *inbox) collect(within time.Duration, enough func([]received) bool) (got []received, err error) {
	timeout := time.After(within)
	waiting := true // after the wait has ended, the inbox is emptied once more
	for {
		in.mu.Lock()
		got = append(got, in.messages...)
		in.messages = nil
		in.mu.Unlock()
		if enough(got) {
			return got, nil
		} else if !waiting || len(got) >= maxReceived {
			return got, err
		}
		select {
		case <-in.grown:
		case <-timeout:
			waiting = false
		case <-in.Done():
			waiting, err = false, in.Close()
		case <-in.inspector.ctx.Done():
			return got, context.Cause(in.inspector.ctx)
		}
	}
}

// collectUntil collects up to a message with the text, and reports whether that came.
func (in *inbox) collectUntil(text string) (got []received, came bool, err error) {
	has := func(messages []received) bool { return count(messages, text) > 0 }
	got, err = in.collect(in.inspector.wait, has)
	return got, has(got), err
}

// collectLate collects what follows closely on something that was awaited.
func (in *inbox) collectLate() ([]received, error) {
	return in.collect(in.inspector.grace(), func([]received) bool { return false })
}

// collectPast is for showing that a message does not come. It collects everything up to
// and just after the text last, which was published later than that message.
func (in *inbox) collectPast(last string) ([]received, error) {
	got, came, err := in.collectUntil(last)
	if !came {
		return got, cmp.Or(err, fmt.Errorf("a message that marks the end did not arrive: %w within %v", errTimeout, in.inspector.wait))
	}
	more, err := in.collectLate()
	return append(got, more...), err
}

// find returns the first message with the text, which must have come.
func find(messages []received, text string) received {
	return messages[slices.IndexFunc(messages, func(m received) bool { return m.text == text })]
}

func count(messages []received, text string) (n int) {
	for _, m := range messages {
		if m.text == text {
			n++
		}
	}
	return n
}

// inboxHandler is an inbox as a [client.Handler]. It is a type of its own because
// the inbox already has a Flush, that of its client.
type inboxHandler struct{ *inbox }

func (in inboxHandler) Message(p *packet.Publish) (full bool, err error) {
	subscribed := slices.ContainsFunc(in.filters, func(filter string) bool { return topic.Match(filter, p.Topic) })
	if !subscribed && !in.inspector.isOurs(p) {
		return false, nil
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.messages) >= maxReceived {
		return false, errors.New("the broker sends far more than was published")
	}
	in.messages = append(in.messages, received{string(p.Payload[:min(len(p.Payload), maxKeptText)]), len(p.Payload), p.QoS, time.Now()})
	return false, nil
}

func (in inboxHandler) Flush() error {
	select {
	case in.grown <- struct{}{}:
	default:
	}
	return nil
}
