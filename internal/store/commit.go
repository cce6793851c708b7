package store

import (
	"slices"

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
	loaded := state.Flow{ID: f.ID, Step: f.Step, Key: f.Key}
	found := false
	s.readMessages(f.Key-1, 1, func(key int64, m *packet.Message) {
		found = key == f.Key && (m.QoS == 1) == (f.Step == state.AwaitPuback)
		loaded.Message = m.Clone()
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

	inboundChanged := c.Inbound != nil && s.packInbound(c.Inbound)
	if !inboundChanged && !tailSettled && c.Standing == nil && c.Flows == nil {
		return nil // a batch at QoS 1 to stdout, for example, changes nothing
	}

	return s.db.transact(func() {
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
// A flow has finished if it is in the old list and not in the new. Both lists are in the order of their keys.
func (s *Session) writeFlows(c *client.Changes) {
	old := s.Flows
	flows := s.spareFlows[:0]
	for f := range c.Flows {
		if f.Key == 0 {
			f.Key = s.insertMessage(&f.Message)
		}
		old = s.deleteFinished(old, f.Key)

		switch {
		case f.Step != state.Queued:
			flows = append(flows, Flow{f.Key, f.ID, f.Step})
		case c.Final:
			// The message never left, so it is back in the outbox.
		default:
			// A queued message may leave with no further commit, so it counts as sent.
			flows = append(flows, Flow{f.Key, f.ID, state.SentStep(f.QoS)})
		}
	}
	s.deleteFinished(old, s.lastKey+1)

	s.Flows, s.spareFlows = flows, s.Flows
	s.packFlows()
}

// deleteFinished deletes the messages of the flows below key, with one statement
// for each run of consecutive keys. It returns the flows above key.
func (s *Session) deleteFinished(flows []Flow, key int64) (rest []Flow) {
	for len(flows) > 0 && flows[0].Key < key {
		n := 1
		for n < len(flows) && flows[n].Key < key && flows[n].Key == flows[n-1].Key+1 {
			n++
		}
		s.db.exec(`DELETE FROM messages WHERE key BETWEEN ? AND ?`, flows[0].Key, flows[n-1].Key)
		flows = flows[n:]
	}
	if len(flows) > 0 && flows[0].Key == key {
		return flows[1:]
	}
	return flows
}
