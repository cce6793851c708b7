package client

import (
	"time"

	"mqtk/internal/state"
)

const packetIDs = 1<<16 - 1

// quotaWait is the wait for a broker that refuses messages for quota or rate.
type quotaWait struct {
	pausing *link // on which a pause is running
	// The first refused message is known by its id, and by how many messages were finished before it.
	id       uint16
	finished int64
	since    time.Time // when it was first refused
}

// waitOutQuota starts a pause if the sending is throttled, or gives up on a message
// that has been refused for too long. The caller holds the lock.
func (c *Client) waitOutQuota(l *link) {
	throttled, ok := c.outbound.Throttled()
	if !ok || c.outbound.Halted() != nil {
		return
	}
	if c.quota == nil {
		c.quota = new(quotaWait)
	}
	q := c.quota
	if q.pausing == l {
		return
	}
	finished := c.outbound.Tally.Confirmed + c.outbound.Tally.Refused
	if q.id != throttled.ID || finished-q.finished >= packetIDs/2 {
		*q = quotaWait{id: throttled.ID, finished: finished, since: time.Now()}
	}
	refusedFor := time.Since(q.since)
	if refusedFor >= c.opts.Policy.Quota {
		c.outbound.GiveUp()
		return
	}

	c.events.post(Throttled{throttled})
	q.pausing = l
	time.AfterFunc(min(state.ThrottlePause(refusedFor), c.opts.Policy.Quota-refusedFor), func() { c.resume(l) })
}

func (c *Client) resume(l *link) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.link == l {
		c.quota.pausing = nil
		c.outbound.Resume()
		c.send()
	}
}
