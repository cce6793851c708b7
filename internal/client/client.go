// Package client drives the session rules of package state over a connection:
// it shakes hands, reads, writes, pings and reconnects.
//
// Two goroutines serve a connection. One reads, calls the [Handler], and
// reconnects. The other writes and pings, so that neither a blocked handler
// nor a blocked write stops the keep-alive.
package client

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// closeGrace bounds each of the two waits of [Client.Close].
const closeGrace = time.Second

// Client is one MQTT session, carried across as many connections as it takes.
// Its methods may be called from any goroutine.
type Client struct {
	opts     Options
	done     chan struct{}
	stopDial context.CancelFunc
	closing  atomic.Bool

	// Only the reading goroutine uses these.
	inbound state.Inbound
	retry   state.Retry
	enough  bool // the handler wants no more messages

	mu       sync.Mutex
	changed  sync.Cond // something that Flush or Close waits for may have happened
	room     sync.Cond // Publish may go on
	latest   Connected // the latest connection
	link     *link     // nil between connections
	belief   state.Belief
	outbound state.Outbound
	subs     state.Subscriptions
	flushing int       // calls of Flush that are waiting
	handling bool      // a batch is with the handler, not yet acknowledged
	held     int       // inbound QoS 2 flows that are open
	answered time.Time // when the latest acknowledgements were read
	waited   time.Duration
	lastLoss error // why the last connection with doubtful messages ended
	err      error // why the client has ended or is ending

	changes     Changes  // for the next commit
	standing    Standing // what changes points to, so that a ping allocates nothing
	allFlows    iter.Seq[*state.Flow]
	storeClosed bool // the last commit was made, or one has failed
}

func newClient(opts Options) (*Client, error) {
	c := &Client{opts: opts, subs: opts.Subscriptions, enough: opts.Handler == nil, done: make(chan struct{})}
	c.changed.L, c.room.L, c.allFlows = &c.mu, &c.mu, c.outbound.Flows()
	if opts.Confirmed != nil {
		c.outbound.Lean, c.outbound.OnConfirm = true, func(m *packet.Message) { opts.Confirmed(m, c.answered) }
	}
	if opts.Store == nil {
		return c, nil
	}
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
		return nil, err
	}
	ctx, c.stopDial = context.WithCancel(context.WithoutCancel(ctx))
	go c.run(ctx, l)
	return c, nil
}

// Publish accepts a copy of m, and waits while the broker is behind. The
// message may stay in a buffer until [Client.Send] or [Client.Flush]. An error
// means that it was not accepted; a [*state.LimitError] concerns m alone.
func (c *Client) Publish(m *packet.Message) error { return c.PublishStored(m, 0) }

// PublishStored is [Client.Publish] for a message that the store already has under key.
func (c *Client) PublishStored(m *packet.Message, key int64) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.accept(m, key)
}

// PublishAll is [Client.Publish] for each message, up to the first error.
func (c *Client) PublishAll(messages []packet.Message) (err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := 0; i < len(messages) && err == nil; i++ {
		err = c.accept(&messages[i], 0)
	}
	return err
}

// accept is called with the lock held.
func (c *Client) accept(m *packet.Message, key int64) (err error) {
	if c.outbound.Full() || c.link.backedUp() {
		c.endBatch()
		start := time.Now()
		for c.err == nil && !c.hasRoom() {
			c.room.Wait()
		}
		c.waited += time.Since(start)
	}
	switch {
	case c.err != nil:
		return c.err
	case c.link == nil:
		_, err = c.outbound.Add(nil, m, key)
	default:
		c.link.makeRoom()
		c.link.pending, err = c.outbound.Add(c.link.pending, m, key)
	}
	return err
}

func (c *Client) hasRoom() bool { return c.outbound.HasRoom() && !c.link.backedUp() }

// Send ends a batch: what was published is committed, and leaves as soon as the window allows.
func (c *Client) Send() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.endBatch()
	return c.err
}

// endBatch commits new messages ahead of their turn, so that the window can
// slide with no commit in its way. The caller holds the lock.
func (c *Client) endBatch() {
	if c.outbound.HasNew() {
		c.commit()
	}
	c.send()
}

// send hands the writer all that may go. The caller holds the lock.
func (c *Client) send() {
	l := c.link
	if l == nil || l.sealed {
		return
	}
	l.pending = c.outbound.Send(l.pending)
	if c.commitIfDue(); l.sealed {
		return
	}
	halt := c.outbound.Halted()
	if c.outbound.NeedsPing(c.flushing > 0) {
		l.pending = c.outbound.Ping(l.pending)
	}
	if halt != nil && !c.outbound.Waiting() {
		c.end(halt)
	}
	l.push()
}

// Flush returns nil once the broker has confirmed every subscription, and
// every message published so far. [Client.Tally] tells how far it got otherwise.
func (c *Client) Flush(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.flushing++
	defer func() { c.flushing-- }()
	c.endBatch()
	finished := func() bool { return c.outbound.Empty() && c.subs.Settled() }
	c.await(ctx, func() bool { return c.err != nil || finished() })
	switch _, lost := errors.AsType[*LostError](c.err); {
	case c.err != nil && (!lost || !finished()): // a connection may well end right behind its last acknowledgement
		return c.err
	case !finished():
		return context.Cause(ctx)
	}
	return cmp.Or(c.outbound.Halted(), c.lastLoss) // a refused message is finished too
}

// await waits, with the lock held, until met or until ctx ends.
func (c *Client) await(ctx context.Context, met func() bool) {
	defer context.AfterFunc(ctx, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.changed.Broadcast()
	})()
	for ctx.Err() == nil && !met() {
		c.changed.Wait()
	}
}

// Tally counts the published messages by their fate so far.
func (c *Client) Tally() state.Tally {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.outbound.Tally
}

// Connection describes the latest connection.
func (c *Client) Connection() Connected {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.latest
}

// Subscriptions returns those that the client wants, and what the broker said to each.
func (c *Client) Subscriptions() []state.Subscription {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.subs.Wanted)
}

// Waited is how long [Client.Publish] has waited for the broker, in all.
func (c *Client) Waited() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.waited
}

// Done is closed when the client has ended, and [Client.Close] then says why.
func (c *Client) Done() <-chan struct{} { return c.done }

// Close takes no more messages, lets the QoS 2 flows of those it took finish,
// and disconnects. It returns the error that had ended the client, if one had.
// It does not wait long for the broker, nor for a handler that is blocked.
func (c *Client) Close() error {
	c.closing.Store(true)
	grace, cancel := context.WithTimeout(context.Background(), closeGrace)
	defer cancel()
	c.mu.Lock()
	c.await(grace, func() bool { return c.err != nil || !c.handling && (c.held == 0 || c.link == nil) })
	c.end(ErrClosed)
	err, stuck, l := c.err, c.handling, c.link
	c.mu.Unlock()

	c.stopDial()
	if stuck {
		<-l.written
	} else {
		<-c.done
	}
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
		c.noteStanding()
		c.changes.Final = true
		c.commit()
	}
	if c.link != nil {
		c.link.seal(err, c.opts.Farewell)
	}
	c.changed.Broadcast()
	c.room.Broadcast()
}

func (c *Client) notify(e Event) {
	if c.opts.Notify != nil {
		c.opts.Notify(e)
	}
}
