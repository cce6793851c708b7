package client

import "mqtk/internal/packet"

const (
	// worthJoining is how many messages and releases a batch must have for its syncs to be what limits the rate.
	worthJoining = 32
	// mostReads ends a batch while a flood goes on.
	mostReads = 8
)

// gatherWindow is [Client.gather], and with a store also takes what arrives meanwhile. A broker
// writes a large window in several pieces, and each would otherwise cost syncs of its own.
func (c *Client) gatherWindow(l *link) error {
	b := &l.batch
	for reads := 1; ; reads++ {
		err := c.gather(l)
		pointsIntoBuffer := len(b.acks) > 0 || len(b.subacks) > 0 // which the next read would overwrite
		isLarge := b.messages+int(b.releases) >= worthJoining
		mayGrow := l.hasInput != nil && isLarge && !b.full && !pointsIntoBuffer && reads < mostReads
		if err != nil || !mayGrow || !l.hasInput() {
			return err
		}
		if err := l.fill(); err != nil {
			return err
		}
	}
}

// queueReplies adds a batch's acknowledgements to what is pending. The caller holds the lock.
//
// With a store, a batch of messages costs two syncs, and a batch of releases one. A broker's window
// that has fallen into parts brings both in every batch, and so costs two syncs for each part. To join
// the parts, the PUBCOMPs of such a batch wait for the next, which the PUBRECs beside them are sure to bring.
func (c *Client) queueReplies(l *link) {
	b := &l.batch
	mayWait := c.opts.Store != nil && len(l.late) == 0
	l.pending = append(l.pending, l.late...)
	l.late = l.late[:0]
	if !mayWait || min(b.releases, b.awaited) == 0 || b.releases+b.awaited < worthJoining {
		l.pending = append(l.pending, b.replies...)
		return
	}

	for rest := b.replies; len(rest) > 0; {
		size := 2 + int(rest[1]) // an acknowledgement is short
		if packet.Type(rest[0]>>4) == packet.PUBCOMP {
			l.late = append(l.late, rest[:size]...)
		} else {
			l.pending = append(l.pending, rest[:size]...)
		}
		rest = rest[size:]
	}
}
