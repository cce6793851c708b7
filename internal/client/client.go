// Package client drives the session rules of package state over a connection:
// it shakes hands, reads, writes, pings and reconnects.
//
// One goroutine reads a connection, calls the [Handler], and reconnects. A second
// writes what the socket does not take at once, so that a blocked handler does not stop
// the keep-alive. A third delivers events. Those two run only while they have work.
package client

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mqtk/internal/state"
)

// closeGrace bounds each of the waits of [Client.Close].
const closeGrace = time.Second

// Client is one MQTT session, carried across as many connections as it takes.
// Its methods may be called from any goroutine.
type Client struct {
	opts    Options
	events  eventQueue
	done    chan struct{}
	values  context.Context // those of the context that it was made with, for later connections
	waited  atomic.Int64    // see [Client.Waited]
	closing atomic.Bool

	// Only the reading goroutine uses these.
	inbound  state.Inbound
	retry    state.Retry
	password []byte // of the connection before
	enough   bool   // the handler wants no more messages

	mu       sync.Mutex
	changed  sync.Cond          // something that a caller awaits may have happened
	room     sync.Cond          // Publish may go on
	stopDial context.CancelFunc // nil unless it is reconnecting
	latest   Connected          // the latest connection
	link     *link              // nil between connections
	belief   state.Belief
	outbound state.Outbound
	subs     state.Subscriptions
	flushing int            // calls of Flush that are waiting
	handling bool           // a batch is with the handler, not yet acknowledged
	held     int            // inbound QoS 2 flows that are open
	lowered  state.Lowering // as far as the listener was told
	quota    *quotaWait     // nil until the broker refuses for quota
	refusal  error          // the latest of a message that the client has outlasted
	outage   error          // why the latest connection ended
	lastLoss error          // why the last connection with doubtful messages ended
	err      error          // why the client has ended or is ending

	acceptFunc PublishFunc // made once, so that a batch allocates nothing

	unsaved     unsaved
	saving      *saving // nil without a store
	storeClosed bool    // the last commit was made, or one has failed
}

func newClient(opts Options) (*Client, error) {
	c := &Client{
		opts:   opts,
		events: eventQueue{listener: opts.Notify},
		done:   make(chan struct{}),
		subs:   opts.Subscriptions,
		enough: opts.Handler == nil,
	}
	c.changed.L = &c.mu
	c.room.L = &c.mu
	c.retry.LongestPause = opts.Policy.LongestPause
	c.outbound.Lowers = opts.Lower
	c.outbound.Patient = opts.Policy.Quota > 0
	c.outbound.Lean = opts.Confirmed != nil
	if opts.Store == nil {
		return c, nil
	}
	c.saving = &saving{allFlows: c.outbound.Flows()}
	return c, c.load()
}

// Connect returns once the broker has accepted a connection. ctx bounds only that.
func Connect(ctx context.Context, opts Options) (*Client, error) {
	c, err := newClient(opts)
	if err != nil {
		return nil, err
	}
	l, err := c.connect(ctx, opts.Policy.Connect, false)
	if err != nil {
		c.events.await()
		return nil, err
	}

	c.values = context.WithoutCancel(ctx)
	go c.serve(l)
	return c, nil
}

// Connection describes the latest connection.
func (c *Client) Connection() Connected {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.latest
}

// Arriving returns when the latest bytes came of a message that is not whole
// yet. Between messages it returns the zero time.
func (c *Client) Arriving() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.link == nil {
		return time.Time{}
	}
	return c.link.arriving
}

// Released returns when the broker last released a QoS 2 message on this connection, or the zero
// time. A broker that is still releasing may be holding further messages back until it has done.
func (c *Client) Released() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.link == nil {
		return time.Time{}
	}
	return c.link.released
}

// Outage returns why the client has no connection at this moment, or nil if it has one.
func (c *Client) Outage() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.link != nil {
		return nil
	}
	return c.outage
}

// AwaitBatch returns once no batch is with the handler, and the last one is committed.
func (c *Client) AwaitBatch(ctx context.Context) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.await(ctx, func() bool { return !c.handling })
}

// Done is closed when the client has ended, and [Client.Close] then says why.
func (c *Client) Done() <-chan struct{} { return c.done }

// Close takes no more messages, lets the QoS 2 flows of those it took finish,
// and disconnects. It returns the error that had ended the client, if one had.
// It does not wait long for the broker, nor for a handler or listener that is blocked.
func (c *Client) Close() error {
	c.closing.Store(true)
	grace, cancel := context.WithTimeout(context.Background(), closeGrace)
	defer cancel()

	c.mu.Lock()
	c.await(grace, func() bool { return c.err != nil || !c.handling && (c.held == 0 || c.link == nil) })
	c.end(ErrClosed)
	err := c.err
	stopped := c.done
	if c.handling { // the reader is stuck in the handler
		stopped = c.link.written
	}
	if c.stopDial != nil {
		c.stopDial()
	}
	c.mu.Unlock()

	<-stopped
	c.events.await()
	if err == ErrClosed { //nolint:errorlint // only the very value set above means a clean end
		return nil
	}
	return err
}

// end makes err the reason why the client ends, unless it has one, and takes
// leave of the broker. The caller holds the lock.
func (c *Client) end(err error) {
	if c.err == nil {
		c.err = err
		if c.link != nil {
			c.belief = c.belief.AfterFarewell(c.opts.Farewell)
		}
		c.noteStanding()
		c.unsaved.final = true
		c.commit()
	}
	if c.link != nil && !c.link.sealed {
		c.link.brisk = errors.Is(err, ErrClosed) && c.mayLeaveAtOnce(c.link)
		c.link.seal(err, c.opts.Farewell)
	}
	c.changed.Broadcast()
	c.room.Broadcast()
}

// mayLeaveAtOnce reports that nothing depends on the broker reading our last bytes. Otherwise the
// client waits for the broker to close, which takes a round trip. The caller holds the lock.
func (c *Client) mayLeaveAtOnce(l *link) bool {
	sessionLasts := !l.Sent.Clean || l.limits.Expiry > 0
	// A broker gives a shared message that seems unacknowledged to another subscriber.
	shares := slices.ContainsFunc(c.subs.Wanted, func(s state.Subscription) bool { return strings.HasPrefix(s.Filter, "$share/") })
	switch {
	case c.opts.Policy.AwaitClose, l.Sent.Will != nil, len(c.opts.Farewell) > 0:
		return false
	case l.acknowledged && (sessionLasts || shares):
		return false
	}
	// More input would reset the connection.
	return !c.outbound.Waiting() && c.subs.Settled() && l.arriving.IsZero()
}

// await waits, with the lock held, until met or until ctx ends.
func (c *Client) await(ctx context.Context, met func() bool) {
	stopWaking := context.AfterFunc(ctx, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.changed.Broadcast()
	})
	defer stopWaking()
	for ctx.Err() == nil && !met() {
		c.changed.Wait()
	}
}
