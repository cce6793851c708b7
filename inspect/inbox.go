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

// letter is a message that an inbox received, less the bulk of a large one.
type letter struct {
	text string
	size int
	qos  byte
	at   time.Time
}

const (
	letterText = 200
	// maxLetters bounds what a flooding broker can make an inbox hold.
	maxLetters = 2 * highestQueue
)

// inbox is a well-behaved subscriber that keeps what it gets.
type inbox struct {
	*client.Client
	lab     *lab
	filters []string
	present bool // the CONNACK's Session Present
	granted byte

	mu      sync.Mutex
	letters []letter
	grown   chan struct{}
}

// listen connects as who, and subscribes to the filters, if there are any.
func (l *lab) listen(who identity, qos byte, filters ...string) (*inbox, error) {
	in := &inbox{lab: l, filters: filters, grown: make(chan struct{}, 1)}
	opts := l.optionsFor(who)
	for _, filter := range filters {
		opts.Subscriptions.Wanted = append(opts.Subscriptions.Wanted, state.Subscription{Subscription: packet.Subscription{Filter: filter, QoS: qos}})
	}
	opts.Handler = batchEnd{in}
	var err error
	if in.Client, err = l.start(opts); err != nil {
		return nil, err
	}
	l.atEnd(in.leave)
	in.present = in.Connection().Present

	ctx, cancel := context.WithTimeoutCause(l.ctx, l.patience, &missing{packet.SUBACK, l.patience})
	defer cancel()
	err = in.Flush(ctx)
	for _, s := range in.Subscriptions() {
		in.granted = s.Granted
	}
	return in, err
}

func (in *inbox) Message(p *packet.Publish) (full bool, err error) {
	if !in.lab.isOurs(p) && !slices.ContainsFunc(in.filters, func(filter string) bool { return topic.Match(filter, p.Topic) }) {
		return false, nil
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.letters) >= maxLetters {
		return false, errors.New("the broker sends far more than was published")
	}
	in.letters = append(in.letters, letter{string(p.Payload[:min(len(p.Payload), letterText)]), len(p.Payload), p.QoS, time.Now()})
	return false, nil
}

// batchEnd is the handler's Flush; the inbox's own is that of its client.
type batchEnd struct{ *inbox }

func (b batchEnd) Flush() error {
	select {
	case b.grown <- struct{}{}:
	default:
	}
	return nil
}

func (in *inbox) leave() { _ = in.Close() } // a check that needs the connection has found its end

// collect returns all that has come since the last call, once that is enough
// or the time is up.
func (in *inbox) collect(within time.Duration, enough func([]letter) bool) (got []letter, err error) {
	for waiting, timeout := true, time.After(within); ; {
		in.mu.Lock()
		got, in.letters = append(got, in.letters...), nil
		in.mu.Unlock()
		if enough(got) {
			return got, nil
		} else if !waiting || len(got) >= maxLetters {
			return got, err
		}
		select {
		case <-in.grown:
		case <-timeout:
			waiting = false
		case <-in.Done():
			waiting, err = false, in.Close()
		case <-in.lab.ctx.Done():
			return got, context.Cause(in.lab.ctx)
		}
	}
}

// until collects up to a letter with the text, and reports whether that came.
func (in *inbox) until(text string) (got []letter, came bool, err error) {
	has := func(letters []letter) bool { return count(letters, text) > 0 }
	got, err = in.collect(in.lab.patience, has)
	return got, has(got), err
}

// stragglers collects what follows closely on something that was awaited.
func (in *inbox) stragglers() ([]letter, error) {
	return in.collect(in.lab.moment(), func([]letter) bool { return false })
}

// through is for showing that something does not come: it collects all up to
// and just after a letter that was published later.
func (in *inbox) through(last string) ([]letter, error) {
	got, came, err := in.until(last)
	if !came {
		return got, cmp.Or(err, fmt.Errorf("a message that marks the end did not arrive: %w within %v", errQuiet, in.lab.patience))
	}
	more, err := in.stragglers()
	return append(got, more...), err
}

// find returns the first letter with the text, which must have come.
func find(letters []letter, text string) letter {
	return letters[slices.IndexFunc(letters, func(l letter) bool { return l.text == text })]
}

func count(letters []letter, text string) (n int) {
	for _, l := range letters {
		if l.text == text {
			n++
		}
	}
	return n
}
