package retained

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

const (
	// The retained messages have ended after leastQuiet and quietRoundTrips without one.
	leastQuiet      = 200 * time.Millisecond
	quietRoundTrips = 4
	// patienceWithoutKeepAlive is the wait for an answer under -k 0.
	patienceWithoutKeepAlive = 90 * time.Second
	receiveMaximum           = 1000
)

// fetcher asks a broker for retained messages, and tells when they have ended.
// It is the handler of its client, and never blocks, since a broker drops what
// a client is slow to take.
type fetcher struct {
	client    *client.Client
	broker    string
	limits    state.Limits
	idle      time.Duration // 0 scales it to the round trip
	roundTrip time.Duration // the shortest seen

	mu        sync.Mutex
	query     *query // nil between queries
	retained  bool   // the batch has a retained message
	lastHeard time.Time
}

// query is one request for the retained messages on some filters.
type query struct {
	filters []string
	qos     byte
	// take is given each message, live ones too. It may end the query early.
	take     func(*packet.Message) (complete bool, err error)
	complete chan struct{}
}

// newFetcher connects, and sets opts.Connect.Version to what the broker speaks, for later connections.
func newFetcher(ctx context.Context, opts *client.Options, idle time.Duration) (*fetcher, error) {
	f := &fetcher{broker: opts.Broker.String(), idle: idle}
	own := *opts
	own.Connect.Props = own.Connect.Props.WithNumber(packet.ReceiveMaximum, receiveMaximum)
	own.Policy = client.Policy{Connect: opts.Policy.Connect, Quota: opts.Policy.Quota, OutlastRefusals: true}
	own.Handler = f

	var err error
	f.client, err = client.Connect(ctx, own)
	if err != nil {
		return nil, err
	}
	f.limits = f.client.Connection().Limits
	opts.Connect.Version = f.limits.Version
	return f, nil
}

func (f *fetcher) close() { _ = f.client.Close() } // a failure that matters has ended a query

func (f *fetcher) Message(p *packet.Publish) (full bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.query == nil {
		return false, nil
	}
	f.retained = f.retained || p.Retain
	complete, err := f.query.take(&p.Message)
	if complete {
		close(f.query.complete)
		f.query = nil
	}
	return false, err
}

func (f *fetcher) Flush() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.retained {
		f.lastHeard = time.Now()
	}
	f.retained = false
	return nil
}

// listen has q take the messages from now on, or nobody for nil. It starts the quiet time anew.
func (f *fetcher) listen(q *query) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.query = q
	f.lastHeard = time.Now()
}

// heard is the time of the latest request, answer to it, or retained message.
func (f *fetcher) heard() time.Time {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.lastHeard
}

// fetch subscribes, and returns the broker's answer once the retained messages have ended.
func (f *fetcher) fetch(ctx context.Context, q query) ([]client.Grant, error) {
	subscriptions := make([]packet.Subscription, len(q.filters))
	for i, filter := range q.filters {
		subscriptions[i] = packet.Subscription{Filter: filter, QoS: q.qos}
	}
	q.complete = make(chan struct{})
	f.listen(&q)
	defer f.listen(nil)
	ctx, stop := f.whileAnswering(ctx)
	defer stop()

	asked := time.Now()
	grants, err := f.client.Subscribe(ctx, subscriptions...)
	if err != nil {
		return nil, err
	}
	took := time.Since(asked)
	f.roundTrip = min(cmp.Or(f.roundTrip, took), took)
	return grants, f.awaitEnd(ctx, q.complete)
}

// awaitEnd returns once no retained message has come for a quiet time, nor before the answer to a ping.
func (f *fetcher) awaitEnd(ctx context.Context, complete <-chan struct{}) error {
	subscribed := time.Now()
	for {
		before := f.heard()
		select {
		case <-time.After(f.quiet() - min(time.Since(before), time.Since(subscribed))):
		case <-complete:
			return nil
		case <-f.client.Done():
			return f.client.Close()
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if !f.heard().Equal(before) {
			continue
		}
		if err := f.client.Ping(ctx); err != nil || f.heard().Equal(before) {
			return err
		}
	}
}

func (f *fetcher) quiet() time.Duration {
	return cmp.Or(f.idle, leastQuiet+quietRoundTrips*f.roundTrip)
}

// unsubscribe waits for the answer, so that the live messages on filters have ended.
// A refusal costs only those, and so is no failure.
func (f *fetcher) unsubscribe(ctx context.Context, filters []string) error {
	f.listen(nil)
	ctx, stop := f.whileAnswering(ctx)
	defer stop()
	err := f.client.Unsubscribe(ctx, filters...)
	if _, refused := errors.AsType[*state.RefusedError](err); refused {
		return nil
	}
	return err
}

// whileAnswering returns a context that ends when the broker leaves a request
// unanswered for too long. Keep-alive does not notice that while live messages
// flow. A message that is still arriving may stand before the answer, so it counts as one.
func (f *fetcher) whileAnswering(ctx context.Context) (context.Context, func()) {
	patience := cmp.Or(f.limits.Silence(), patienceWithoutKeepAlive)
	limit := f.quiet() + patience
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		for wait := limit; wait > 0; wait = limit - min(time.Since(f.heard()), time.Since(f.client.Arriving())) {
			select {
			case <-time.After(wait):
			case <-ctx.Done():
				return
			}
		}
		cancel(&client.LostError{Broker: f.broker, Err: fmt.Errorf("the broker did not answer within %v", patience)})
	}()
	return ctx, func() { cancel(nil) }
}
