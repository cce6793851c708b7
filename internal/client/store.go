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

// unsaved says what the next commit must include, beside the flows.
type unsaved struct {
	standing, inbound, delivered, final bool
	opened                              *Connected
}

// saving is kept from one commit to the next, so that a ping allocates nothing.
type saving struct {
	changes  Changes
	standing Standing
	allFlows iter.Seq[*state.Flow]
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
	c.unsaved.standing = true
	if c.saving != nil {
		c.saving.standing = Standing{c.opts.Connect.Version, c.belief, c.subs.Wanted, c.subs.Unwanted}
	}
}

// commitIfDue commits when a packet that is about to leave depends on it, and
// when nothing is left in flight. In between, confirmations ride along with the
// next commit. The caller holds the lock.
func (c *Client) commitIfDue() {
	if c.unsaved.standing || c.unsaved.inbound || c.outbound.MustSave() {
		c.commit()
	}
}

// commit ends the client if it fails. The caller holds the lock.
func (c *Client) commit() {
	if c.opts.Store != nil && !c.storeClosed {
		err := c.opts.Store.Commit(c.changes())
		c.storeClosed = err != nil || c.unsaved.final
		if err != nil {
			c.link.abandon()        // what is pending may depend on this commit
			if c.err == ErrClosed { //nolint:errorlint // the very value, as in Close
				c.err = nil
			}
			c.end(err)
		}
	}
	c.unsaved = unsaved{}
	c.outbound.MarkSaved()
}

// changes is valid until the next commit. The caller holds the lock.
func (c *Client) changes() *Changes {
	changes := &c.saving.changes
	*changes = Changes{Opened: c.unsaved.opened, Delivered: c.unsaved.delivered, Final: c.unsaved.final}
	if c.unsaved.standing {
		changes.Standing = &c.saving.standing
	}
	if c.unsaved.inbound {
		changes.Inbound = &c.inbound
	}
	if c.outbound.Unsaved() || changes.Final {
		changes.Flows = c.saving.allFlows
		changes.Refused = c.outbound.Refused
		changes.Expired = c.outbound.Expired
		changes.Forgotten = c.outbound.Forgotten
	}
	return changes
}
