package client

import (
	"sync"
	"time"

	"mqtk/internal/state"
)

// Event is a [Connected], [Subscribed], [Interrupted], [Unreached], [Refused], [Throttled], [Dropped], [Lowered] or [ReauthPutOff].
type Event interface{ event() }

// Connected reports a connection that the broker accepted.
type Connected struct {
	At      time.Time
	Again   bool // it replaces one that was lost
	Present bool // the CONNACK's Session Present flag
	Limits  state.Limits
	Verdict state.Verdict
	Before  state.Belief
	// Subscriptions counts those that the client wants.
	Subscriptions int
	Action        state.Policy // taken on a mismatch, and otherwise empty
	// Republished counts the messages that are sent as new ones although the
	// broker may have had them, because their session is gone.
	Republished int
}

// Subscribed reports that the broker has answered every request about subscriptions.
type Subscribed struct {
	Subscriptions []state.Subscription
}

// Interrupted reports a lost connection that the client is trying to regain.
type Interrupted struct {
	Cause error
	// Flapping means that connections keep closing soon after they open.
	Flapping bool
	// Repeated means that the connection before ended on the same message.
	Repeated bool
	// Doubtful counts the QoS 0 messages that may have been lost with it.
	Doubtful int64
}

// Unreached reports an attempt to connect that failed, and that another follows.
type Unreached struct{ Cause error }

// Refused reports refused messages that the client outlasts. A store has set them aside by now.
type Refused struct {
	Cause *state.RefusedError
	Total int64 // messages that were refused so far
}

// Throttled reports that the client slows down, since the broker refuses messages for quota or rate.
type Throttled struct{ state.Throttled }

// Dropped reports a QoS 2 message that was not delivered, since it was taken for
// one that the broker repeats after it was finished. See [state.Redeliveries].
type Dropped struct {
	Topic string
	ID    uint16
}

// ReauthPutOff reports that the client could not authenticate again this time. The connection goes on.
type ReauthPutOff struct{ Cause error }

// Lowered reports the first time that something was taken from a message. See [Options.Lower].
type Lowered struct{ What state.Lowering }

func (Lowered) event()      {}
func (ReauthPutOff) event() {}
func (Throttled) event()    {}
func (Dropped) event()      {}
func (Connected) event()    {}
func (Subscribed) event()   {}
func (Interrupted) event()  {}
func (Unreached) event()    {}
func (Refused) event()      {}

// eventQueue gives events to the listener in order, on a goroutine that runs
// only while some are waiting. So a slow listener holds up nothing else.
type eventQueue struct {
	listener func(Event) // may be nil

	mu       sync.Mutex
	waiting  []Event
	caughtUp chan struct{} // closed when the goroutine ends; nil while there is none
}

func (q *eventQueue) post(e Event) {
	if q.listener == nil {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, e)
	if q.caughtUp == nil {
		q.caughtUp = make(chan struct{})
		go q.deliver()
	}
}

func (q *eventQueue) deliver() {
	for events := q.take(); len(events) > 0; events = q.take() {
		for _, e := range events {
			q.listener(e)
		}
	}
}

// take returns the waiting events. After none, the goroutine must end.
func (q *eventQueue) take() []Event {
	q.mu.Lock()
	defer q.mu.Unlock()
	events := q.waiting
	q.waiting = nil
	if len(events) == 0 {
		close(q.caughtUp)
		q.caughtUp = nil
	}
	return events
}

// await gives the listener a moment to take the events so far.
func (q *eventQueue) await() {
	q.mu.Lock()
	caughtUp := q.caughtUp
	q.mu.Unlock()
	if caughtUp == nil {
		return
	}
	select {
	case <-caughtUp:
	case <-time.After(closeGrace):
	}
}
