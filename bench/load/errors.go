package load

import (
	"errors"

	"mqtk/internal/client"
	"mqtk/internal/packet"
)

// maxErrorReasons bounds the different errors in a report, since a broker can vary their text.
const maxErrorReasons = 20

func (r *run) countError(err error) {
	if err == nil {
		return
	}
	reason := err.Error()
	if rejected, ok := errors.AsType[*client.RejectedError](err); ok && rejected.Packet == packet.CONNACK {
		reason = "refused: " + rejected.Reason.Describe(packet.CONNACK)
	} else if lost, ok := errors.AsType[*client.LostError](err); ok && lost.LastAttempt != nil {
		reason = "not regained" // its drop is counted already
	} else if ok {
		reason = "dropped: " + lost.Err.Error()
	} else if unreachable, ok := errors.AsType[*client.UnreachableError](err); ok {
		reason = "not reached: " + unreachable.Err.Error()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.result.Errors[reason] == 0 && len(r.result.Errors) >= maxErrorReasons {
		reason = "other"
	}
	r.result.Errors[reason]++
}

// countDrops counts the clients that have ended by themselves.
func (r *run) countDrops() {
	for _, m := range r.members {
		if !m.finished && m.hasEnded() {
			m.finished = true
			r.result.Dropped++
			r.countError(m.client.Close())
		}
	}
}

// firstLoss returns why a client has ended, if one has.
func (r *run) firstLoss() error {
	for _, m := range r.members {
		if m.hasEnded() && !m.finished {
			return r.blame(m, m.client.Close())
		}
	}
	return nil
}

func (m *member) hasEnded() bool { return m.client != nil && isClosed(m.client.Done()) }
