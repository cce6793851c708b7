package store

import (
	"cmp"
	"math"
	"slices"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// Load returns a copy of the session for a client.
func (s *Session) Load() (*client.Saved, error) {
	saved := &client.Saved{Standing: s.Standing}
	saved.Wanted = slices.Clone(s.Wanted)
	err := s.db.run(func() {
		var err error
		saved.Inbound, err = s.unpackInbound()
		s.db.fail(err)
		for _, f := range s.Flows {
			saved.Flows = append(saved.Flows, s.loadFlow(f))
		}
	})
	return saved, err
}

// loadFlow joins a flow to its message, whose QoS must suit the flow's step.
func (s *Session) loadFlow(f Flow) state.Flow {
	loaded := state.Flow{ID: f.ID, Step: f.Step}
	found := false
	s.readMessages(f.Key-1, 1, func(origin state.Origin, m *packet.Message) {
		if s.db.isBridge && f.Step == state.AwaitPuback { // it may have been lowered
			m.QoS = min(m.QoS, 1)
		}
		found = origin.Key == f.Key && (m.QoS == 1) == (f.Step == state.AwaitPuback)
		loaded.Origin = origin
		loaded.Message = *m
		if !origin.Lasting {
			loaded.Message = m.Clone()
		}
	})
	if !found {
		s.db.fail(damage("a flow has lost its message"))
	}
	return loaded
}

// Commit saves a client's changes in one transaction. Only the client calls it.
// It does not keep [Session.Inbound] up to date.
func (s *Session) Commit(c *client.Changes) error {
	tailSettled, err := s.settleTail(c)
	if err != nil {
		return err
	}
	if err := s.setAside(c.Refused); err != nil {
		return err
	}
	s.SetAside += len(c.Refused)
	if err := s.setExpiredAside(c.Expired); err != nil {
		return err
	}

	inboundChanged := c.Inbound != nil && s.packInbound(c.Inbound)
	forwards := c.Delivered && s.Forward != nil
	if !inboundChanged && !tailSettled && !forwards && c.Standing == nil && c.Flows == nil {
		return nil // a batch at QoS 1 to stdout, for example, changes nothing
	}

	err = s.db.transact(func() {
		if forwards {
			s.Forward.write()
		}
		if c.Standing != nil {
			s.Standing = *c.Standing
			s.Wanted = slices.Clone(s.Wanted)
			s.writeStanding()
		}
		if c.Opened != nil {
			s.writeConnection(c)
		}
		if c.Flows != nil {
			s.writeFlows(c)
		}
		if tailSettled {
			s.batches++
			s.tail = nil
		}
		s.writeProgress()
	})
	if forwards {
		s.Forward.end(err)
	}
	return err
}

// writeConnection adds the accepted connection to the history, and stores the settings that waited for it.
func (s *Session) writeConnection(c *client.Changes) {
	opened := c.Opened
	s.History = append(s.History, Connection{
		At:      opened.At,
		Version: opened.Limits.Version,
		Present: opened.Present,
		Verdict: opened.Verdict,
		Action:  opened.Action,
	})
	s.writeHistory()

	if s.OnceAccepted != nil {
		s.Settings = *s.OnceAccepted
		s.OnceAccepted = nil
		s.writeSettings()
	}
}

// writeFlows stores the new messages, and deletes those whose flows have finished.
func (s *Session) writeFlows(c *client.Changes) {
	flows := s.spareFlows[:0]
	for f := range c.Flows {
		if f.Key == 0 {
			f.Key = s.insertMessage(&f.Message)
		}
		step := f.Step
		if step == state.Queued && (!c.Final || !f.Untouched()) {
			step = state.SentStep(f.QoS) // it may leave with no further commit, or has left before
		}
		flows = append(flows, Flow{f.Key, f.ID, step})
	}
	s.recordArrival(time.Now())

	// What another process has added to the outbox may be sent after messages with higher keys.
	slices.SortFunc(flows, func(a, b Flow) int { return cmp.Compare(a.Key, b.Key) })
	s.deleteFinished(s.Flows, flows)
	for i := range c.Expired {
		s.db.exec(`DELETE FROM messages WHERE key = ?`, c.Expired[i].Key)
	}

	s.deleteKeys(c.Forgotten)

	// A message that never left is back in the outbox.
	flows = slices.DeleteFunc(flows, func(f Flow) bool { return f.Step == state.Queued })
	s.Flows, s.spareFlows = flows, s.Flows
	s.packFlows()
}

// deleteKeys takes one statement for each run of keys.
func (s *Session) deleteKeys(keys []int64) {
	for len(keys) > 0 {
		n := 1
		for n < len(keys) && keys[n] == keys[n-1]+1 {
			n++
		}
		s.db.exec(`DELETE FROM messages WHERE key BETWEEN ? AND ?`, keys[0], keys[n-1])
		keys = keys[n:]
	}
}

// deleteFinished deletes the messages of the flows that are in the old list and not in
// the new, with one statement for each run of keys. Both lists are in the order of their keys.
func (s *Session) deleteFinished(old, now []Flow) {
	for len(old) > 0 {
		for len(now) > 0 && now[0].Key < old[0].Key {
			now = now[1:]
		}
		unfinished := int64(math.MaxInt64)
		if len(now) > 0 {
			unfinished = now[0].Key
		}

		n := 1
		if old[0].Key < unfinished {
			for n < len(old) && old[n].Key < unfinished && old[n].Key == old[n-1].Key+1 {
				n++
			}
			s.db.exec(`DELETE FROM messages WHERE key BETWEEN ? AND ?`, old[0].Key, old[n-1].Key)
		}
		old = old[n:]
	}
}
