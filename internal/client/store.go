package client

import (
	"iter"
	"slices"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// Store keeps the client's side of a session from one process to the next.
// The client commits before any packet that depends on the commit leaves.
type Store interface {
	Load() (*Saved, error)
	// Commit makes all of the changes durable, or none.
	Commit(*Changes) error
}

// Standing is how things stand between the client and the broker, messages aside.
type Standing struct {
	Version  packet.Version // 0 until a broker has accepted one
	Belief   state.Belief
	Wanted   []state.Subscription
	Unwanted []string
}

// Saved is a session as it was last committed.
type Saved struct {
	Standing
	Inbound state.Inbound
	Flows   []state.Flow // in their order
}

// Changes is the parts of a session that may have changed. The others are nil.
type Changes struct {
	Standing *Standing
	Opened   *Connected
	Inbound  *state.Inbound
	// Delivered means that the handler has flushed a batch.
	Delivered bool
	// Flows yields every unfinished QoS 1 and 2 message, in order. The store
	// keeps those whose Key is 0, and sets it. One that is untouched may
	// be sent with no further commit, unless this one is Final.
	Flows iter.Seq[*state.Flow]
	// Refused and Expired have the messages that have left Flows without being taken.
	Refused []packet.Message
	Expired []state.Flow
	// Forgotten has the keys of QoS 0 messages that are about to leave.
	Forgotten []int64
	Final     bool
}

func (c *Client) load() error {
	saved, err := c.opts.Store.Load()
	if err != nil {
		return err
	}
	c.belief = saved.Belief
	c.inbound = saved.Inbound
	c.subs.Wanted = saved.Wanted
	c.subs.Unwanted = slices.Clone(saved.Unwanted)
	c.outbound.Restore(saved.Flows)
	return nil
}

// noteStanding has the next commit include the standing. The caller holds the lock.
func (c *Client) noteStanding() {
	if c.link != nil {
		c.belief.LastSeen = time.Now()
	}
	c.standing = Standing{c.opts.Connect.Version, c.belief, c.subs.Wanted, c.subs.Unwanted}
	c.changes.Standing = &c.standing
}

// commitIfDue commits when a packet that is about to leave depends on it, and
// when nothing is left in flight. In between, confirmations ride along with the
// next commit. The caller holds the lock.
func (c *Client) commitIfDue() {
	if c.changes.Standing != nil || c.changes.Inbound != nil || c.outbound.MustSave() {
		c.commit()
	}
}

// commit ends the client if it fails. The caller holds the lock.
func (c *Client) commit() {
	if c.opts.Store != nil && !c.storeClosed {
		if c.outbound.Unsaved() || c.changes.Final {
			c.changes.Flows = c.allFlows
			c.changes.Refused = c.outbound.Refused
			c.changes.Expired = c.outbound.Expired
			c.changes.Forgotten = c.outbound.Forgotten
		}
		err := c.opts.Store.Commit(&c.changes)
		c.storeClosed = err != nil || c.changes.Final
		if err != nil {
			c.link.abandon()        // what is pending may depend on this commit
			if c.err == ErrClosed { //nolint:errorlint // the very value, as in Close
				c.err = nil
			}
			c.end(err)
		}
	}
	c.changes = Changes{}
	c.outbound.MarkSaved()
}
