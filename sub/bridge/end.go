package bridge

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/idle"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
	"mqtk/internal/topic"
)

// receiveMaximum is how many messages a broker may have in flight to the bridge, and so the size of a batch.
const receiveMaximum = 4096

// end is one of the two connections.
type end struct {
	name     string
	options  client.Options
	session  *store.Session // may be nil
	narrator *explain.Narrator
	filters  []string // that it subscribes to
	quiet    idle.Watch

	client     atomic.Pointer[client.Client] // nil until it has connected
	connected  chan struct{}                 // closed then
	subscribed chan struct{}                 // closed at the first answer to its subscriptions
	once       sync.Once
	unreached  atomic.Pointer[error] // why it has not connected yet
}

// subscribeTo sets the end's subscriptions. Those that are the same as in its session stay confirmed, and bring no retained message again.
func (e *end) subscribeTo(filters []string, o *options) {
	e.filters = topic.Disjoint(filters)
	var before, wanted []state.Subscription
	if e.session != nil {
		before = e.session.Wanted
	}
	for _, filter := range e.filters {
		s := state.Subscription{Subscription: packet.Subscription{Filter: filter, QoS: o.qos, NoLocal: o.both, RetainAsPublished: true}}
		if i := slices.IndexFunc(before, func(old state.Subscription) bool { return old.Subscription == s.Subscription }); i >= 0 {
			s = before[i]
		}
		wanted = append(wanted, s)
	}
	e.options.Subscriptions.Wanted = wanted
	if e.session == nil {
		return
	}

	unwanted := e.session.Unwanted
	for _, old := range before {
		unwanted = append(unwanted, old.Filter)
	}
	e.session.Unwanted = slices.DeleteFunc(unwanted, func(filter string) bool { return slices.Contains(e.filters, filter) })
	e.session.Wanted = wanted
}

// listenTo makes a lane the end's handler.
func (e *end) listenTo(handler client.Handler, count int64) {
	e.options.Handler = handler
	props := &e.options.Connect.Props
	if _, given := props.Find(packet.ReceiveMaximum); !given {
		*props = props.WithNumber(packet.ReceiveMaximum, uint32(min(receiveMaximum, cmp.Or(count, receiveMaximum))))
	}
}

// connect returns once the end is connected. Should it end later, so does the run.
func (b *bridge) connect(ctx context.Context, e *end) error {
	e.options.Notify = func(event client.Event) { b.notify(e, event) }
	c, err := client.Connect(ctx, e.options)
	if _, unexpected := errors.AsType[*client.MismatchError](err); unexpected && b.sharesID {
		return errFeedsItself // the session is that of the other end
	}
	if err != nil {
		return e.failure(err)
	}
	e.client.Store(c)
	close(e.connected)
	go func() {
		<-c.Done()
		b.stop(e.failure(c.Close()))
	}()
	return nil
}

// failure names the end. It returns nil for nil, and what is not the end's fault as it is.
func (e *end) failure(err error) error {
	if err == nil || errors.Is(err, errFinished) || exit.BySignal(err) || errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return e.narrator.Failure(err)
}

func (b *bridge) notify(e *end, event client.Event) {
	if b.probing.Load() { // a takeover now is the answer to a question, and no surprise
		_, lost := event.(client.Interrupted)
		if connected, ok := event.(client.Connected); lost || ok && connected.Again {
			return
		}
	}
	e.narrator.Notify(event)
	if err := e.quiet.Notify(event); err != nil && len(e.filters) > 0 {
		b.stop(e.failure(err))
	}

	switch event := event.(type) {
	case client.Unreached:
		if e.client.Load() == nil && e.unreached.Swap(&event.Cause) == nil {
			b.streams.Warn(e.name+": "+event.Cause.Error()+"; trying again", "")
		}
	case client.Connected:
		if !event.Again && len(e.filters) > 0 && event.Limits.Version != packet.V5 {
			b.streams.Warn(e.name+": MQTT "+event.Limits.Version.String()+" hides the retain flag of live messages, so those are forwarded without it",
				"mqtk retained copy brings the retained messages up to date")
		}
	case client.Refused:
		b.warnOfAside(e, event.Cause)
	case client.Subscribed:
		e.once.Do(func() { close(e.subscribed) })
		for _, filter := range e.filters {
			if !slices.ContainsFunc(event.Subscriptions, func(s state.Subscription) bool { return s.Filter == filter && s.Confirmed }) {
				b.stop(exit.Refused.Errorf("%s: the broker refused the subscription to %q", e.name, filter).WithHint("check its access rules"))
			}
		}
	}
}

// outage returns why the end has no connection now, or nil.
func (e *end) outage() error {
	if c := e.client.Load(); c != nil {
		return c.Outage()
	}
	if cause := e.unreached.Load(); cause != nil {
		return *cause
	}
	return exit.Unreachable.Errorf("%s has not answered yet", e.options.Broker)
}

func (e *end) tally() state.Tally {
	if c := e.client.Load(); c != nil {
		return c.Tally()
	}
	return state.Tally{}
}
