package client

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

// update makes a change between connections, and commits it.
func (c *Client) update(change func()) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	c.noteStanding()
	c.changes.Inbound = &c.inbound
	c.commit()
	return c.err
}

func dialAccepted(ctx context.Context, opts *Options) (*Conn, error) {
	conn, err := Dial(ctx, opts)
	if err != nil {
		return nil, err
	}
	if err := conn.Check(); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// greet makes one connection, and judges its Session Present flag.
func (c *Client) greet(ctx context.Context, again bool) (*Conn, Connected, error) {
	c.mu.Lock()
	opts, before, subscriptions := c.opts, c.belief, len(c.subs.Wanted)
	c.mu.Unlock()
	opts.beforeConnect = func() error {
		c.inbound.Attempt()
		return c.update(func() { c.belief.Unsure = true })
	}
	conn, err := dialAccepted(ctx, &opts)
	if err != nil {
		_, refused := errors.AsType[*RejectedError](err)
		return nil, Connected{}, cmp.Or(c.update(func() { c.belief.Unsure = c.belief.Unsure && (before.Unsure || !refused) }), err)
	}

	e := Connected{
		At: time.Now(), Again: again, Present: conn.Connack.SessionPresent(), Before: before, Subscriptions: subscriptions,
		Limits: state.Negotiate(&conn.Sent, &conn.Connack, opts.Window),
	}
	e.Verdict = before.Judge(&conn.Sent, &conn.Connack, e.At)
	return conn, e, nil
}

// Look connects as a stored session and records the verdict. It sends nothing
// further and settles nothing, so a mismatch stays on record.
func Look(ctx context.Context, opts Options) (*Conn, Connected, error) {
	c, err := newClient(opts)
	if err != nil {
		return nil, Connected{}, err
	}
	conn, e, err := c.greet(ctx, false)
	if err != nil {
		return nil, e, err
	}
	err = c.update(func() {
		c.belief, c.changes.Opened = e.Before.AfterLook(e.Verdict, e.Limits.Expiry, e.At), &e
		c.opts.Connect.Version = conn.Sent.Version
	})
	if err != nil {
		conn.Leave()
	}
	return conn, e, err
}

// attempt makes one connection, and settles what its Session Present flag means.
func (c *Client) attempt(ctx context.Context, again bool) (*link, error) {
	conn, e, err := c.greet(ctx, again)
	if err != nil {
		return nil, err
	}
	if c.opts.Store != nil || e.Verdict != state.Unexpected {
		e.Action = c.opts.OnMismatch.For(e.Verdict)
	}
	if e.Action != state.Fail && e.Action != state.Reset {
		return c.open(conn, e)
	}

	err = c.update(func() { c.belief, c.changes.Opened = e.Before.AfterLook(e.Verdict, e.Limits.Expiry, e.At), &e })
	if conn.Leave(); err != nil || e.Action == state.Fail {
		return nil, cmp.Or(err, error(&MismatchError{e}))
	}
	if err := c.reset(ctx, e); err != nil {
		return nil, err
	}
	return c.attempt(ctx, false)
}

func (c *Client) reset(ctx context.Context, e Connected) error {
	if err := Discard(ctx, c.opts); err != nil {
		return err
	}
	return c.update(func() {
		// Should the broker still claim a session after this, resetting again would never end.
		c.belief = state.Belief{Unsure: true}
		c.inbound = state.Inbound{}
		for i := range c.subs.Wanted {
			c.subs.Wanted[i].Confirmed = false
		}
		e.Republished = c.outbound.Restart()
		c.notify(e)
	})
}

// open takes a connection into use.
func (c *Client) open(conn *Conn, e Connected) (*link, error) {
	l := &link{Conn: conn, limits: e.Limits, opened: e.At, wake: make(chan struct{}, 1), written: make(chan struct{})}
	if conn.trace == nil { // the writer does the tracing
		l.tryWrite = transport.TryWriter(conn.stream)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		conn.Close()
		return nil, c.err
	}

	// Later connections are the same client: same version, same id, same session if it lasts.
	c.belief = state.Belief{Held: !conn.Sent.Clean || l.limits.Expiry > 0, Expiry: l.limits.Expiry}
	next := &c.opts.Connect
	next.Version, next.Clean = conn.Sent.Version, !c.belief.Held
	next.ClientID = cmp.Or(conn.Connack.Props.Text(packet.AssignedClientID), next.ClientID)

	proceed := e.Verdict
	switch {
	case e.Verdict == state.Resumed && e.Before.Unsure:
		proceed = state.Unknown
	case e.Verdict == state.Unexpected:
		// An earlier process may have left QoS 2 ids open, most likely low ones.
		// The broker would take a new message under such an id for a repeat.
		c.outbound.SkipIDs(uint16(1<<14 + rand.N(1<<15)))
	}
	if !proceed.MayContinue() {
		e.Republished = c.outbound.Restart()
	}
	c.inbound.Connect(&conn.Sent, proceed)
	c.outbound.Connect(l.limits)
	c.link, c.held = l, c.inbound.Held.Len()
	c.latest = e
	go c.write(l)

	var err error
	l.pending, err = c.subs.Connect(nil, proceed, &c.outbound)
	c.belief.Unsure = e.Before.Unsure && proceed == state.Unknown && !c.subs.Settled()
	c.notify(e) // before the commit settles a mismatch, so that a crash cannot hide it
	c.noteStanding()
	c.changes.Opened, c.changes.Inbound = &e, &c.inbound
	if c.commit(); err != nil {
		c.end(err)
	}
	if c.err == nil {
		c.announceSubscribed()
		c.send()
	}
	return l, nil
}
