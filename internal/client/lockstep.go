package client

import "mqtk/internal/packet"

// worthJoining is how many messages and releases a batch must have for its syncs to be what limits the rate.
const worthJoining = 32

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
