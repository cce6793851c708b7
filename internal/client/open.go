package client

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
)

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
		c.announce(&e, !e.Verdict.MayContinue())
		return c.open(conn, e)
	}

	err = c.update(func() { c.recordLook(&e) })
	conn.Leave()
	switch {
	case err != nil:
		return nil, err
	case e.Action == state.Fail:
		return nil, &MismatchError{e}
	}
	if err := c.reset(ctx, e); err != nil {
		return nil, err
	}
	return c.attempt(ctx, false)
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
		c.recordLook(&e)
		c.opts.Connect.Version = conn.Sent.Version
	})
	if err != nil {
		conn.Leave()
	}
	return conn, e, err
}

// greet makes one connection, and judges its Session Present flag.
func (c *Client) greet(ctx context.Context, again bool) (*Conn, Connected, error) {
	c.mu.Lock()
	opts := c.opts
	e := Connected{Again: again, Before: c.belief, Subscriptions: len(c.subs.Wanted)}
	c.mu.Unlock()

	opts.beforeConnect = func() error {
		c.inbound.Attempt()
		return c.update(func() { c.belief.Unsure = true })
	}
	conn, err := dialAccepted(ctx, &opts)
	if err != nil {
		// A CONNECT that was refused has made no session.
		_, refused := errors.AsType[*RejectedError](err)
		commitErr := c.update(func() { c.belief.Unsure = c.belief.Unsure && (e.Before.Unsure || !refused) })
		return nil, Connected{}, cmp.Or(commitErr, err)
	}

	e.At = time.Now()
	e.Present = conn.Connack.SessionPresent()
	e.Limits = state.Negotiate(&conn.Sent, &conn.Connack, opts.Window)
	e.Verdict = e.Before.Judge(&conn.Sent, &conn.Connack, e.At)
	return conn, e, nil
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

// update makes a change between connections, and commits it.
func (c *Client) update(change func()) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	c.noteStanding()
	c.unsaved.inbound = true
	c.commit()
	return c.err
}

// recordLook notes a connection that is not taken into use. The caller holds the lock.
func (c *Client) recordLook(e *Connected) {
	c.belief = e.Before.AfterLook(e.Verdict, e.Limits.Expiry, e.At)
	c.unsaved.opened = e
}

// announce tells the listener of a connection. restart says that unfinished
// messages will go as new ones. The next commit settles a stored mismatch, so
// the listener gets a moment to say it first: a crash must not hide it.
func (c *Client) announce(e *Connected, restart bool) {
	c.mu.Lock()
	if restart {
		e.Republished = c.outbound.Begun()
	}
	if c.err == nil {
		c.latest = *e
		c.events.post(*e)
	}
	c.mu.Unlock()

	if e.Action != "" && c.opts.Store != nil {
		c.events.await()
	}
}

// reset discards the session on both sides.
func (c *Client) reset(ctx context.Context, e Connected) error {
	if err := Discard(ctx, c.opts); err != nil {
		return err
	}
	c.announce(&e, true)
	return c.update(func() {
		// Should the broker still claim a session after this, resetting again would never end.
		c.belief = state.Belief{Unsure: true}
		c.inbound = state.Inbound{}
		for i := range c.subs.Wanted {
			c.subs.Wanted[i].Confirmed = false
		}
		c.outbound.Restart()
	})
}

// open takes a connection into use.
func (c *Client) open(conn *Conn, e Connected) (*link, error) {
	l := c.newLink(conn, &e)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		conn.Close()
		return nil, c.err
	}
	c.keepIdentity(l)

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
		c.outbound.Restart()
	}
	c.inbound.Connect(&conn.Sent, proceed)
	c.outbound.Connect(l.limits)
	c.link = l
	c.outage = nil
	c.held = c.inbound.Held.Len()
	c.changed.Broadcast()
	c.startWatch(l)
	c.startKeepAlive(l)
	if c.opts.Auth != nil && c.opts.Reauth > 0 {
		l.auths = make(chan *packet.Auth, 1)
		go c.keepAuthenticating(l)
	}

	var requestErr error
	l.pending, requestErr = c.subs.Connect(nil, proceed, &c.outbound)
	c.belief.Unsure = e.Before.Unsure && proceed == state.Unknown && !c.subs.Settled()
	c.noteStanding()
	c.unsaved.opened = &e
	c.unsaved.inbound = true
	c.commit()
	if requestErr != nil {
		c.end(requestErr)
	}
	if c.err == nil {
		c.announceSubscribed()
		c.send()
	}
	return l, nil
}

// keepIdentity makes later connections the same client: the same version, the
// same id, and the same session if it lasts. The caller holds the lock.
func (c *Client) keepIdentity(l *link) {
	c.belief = state.Belief{Held: !l.Sent.Clean || l.limits.Expiry > 0, Expiry: l.limits.Expiry}
	next := &c.opts.Connect
	next.Version = l.Sent.Version
	next.Clean = !c.belief.Held
	next.ClientID = cmp.Or(l.Connack.Props.Text(packet.AssignedClientID), next.ClientID)
}
