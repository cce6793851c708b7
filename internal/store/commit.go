package store

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/ncruces/go-sqlite3"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// progress is the packed columns of the table of that name, and room to pack them again.
type progress struct {
	packedIDs, packedRedeliveries, packedFlows []byte
	spareIDs, spareRedeliveries                []byte
	spareFlows                                 []Flow
}

func (s *Session) readProgress() {
	found := false
	s.db.query(`SELECT batches, held_ids, echoes, flows FROM progress`, func(row *sqlite3.Stmt) {
		found, s.batches = true, row.ColumnInt64(0)
		s.packedIDs, s.packedRedeliveries, s.packedFlows = row.ColumnBlob(1, nil), row.ColumnBlob(2, nil), row.ColumnBlob(3, nil)
	})
	if !found {
		s.db.fail(damage("its record of progress is missing"))
	}
	var inboundErr, flowsErr error
	s.Inbound, inboundErr = s.unpackInbound()
	s.Flows, flowsErr = parseFlows(s.packedFlows)
	s.db.fail(cmp.Or(inboundErr, flowsErr))
	s.requeueFlowsBehindOutbox()
}

// requeueFlowsBehindOutbox makes the flows the first messages. In a file of
// version 1, QoS 1 removals may have overtaken the outbox; they can go again as new.
func (s *Session) requeueFlowsBehindOutbox() {
	i := 0
	s.db.query(`SELECT key FROM messages ORDER BY key LIMIT ?`, func(row *sqlite3.Stmt) {
		if i < len(s.Flows) && row.ColumnInt64(0) < s.Flows[i].Key && s.Flows[i].Step == state.AwaitPuback {
			s.Flows = s.Flows[:i]
			s.packedFlows = appendFlows(nil, s.Flows)
		}
		i++
	}, int64(len(s.Flows)))
}

func (s *Session) unpackInbound() (in state.Inbound, err error) {
	if in.Held, err = parseIDs(s.packedIDs); err == nil {
		in.Redeliveries, err = parseRedeliveries(s.packedRedeliveries)
	}
	return in, err
}

func (s *Session) packInbound(in *state.Inbound) (changed bool) {
	ids, echoes := appendIDs(s.spareIDs[:0], &in.Held), appendRedeliveries(s.spareRedeliveries[:0], in.Redeliveries)
	s.spareIDs, s.spareRedeliveries, s.packedIDs, s.packedRedeliveries = s.packedIDs, s.packedRedeliveries, ids, echoes
	return !bytes.Equal(ids, s.spareIDs) || !bytes.Equal(echoes, s.spareRedeliveries)
}

func (s *Session) writeProgress() {
	s.db.exec(`UPDATE progress SET batches = ?, held_ids = ?, echoes = ?, flows = ?`, s.batches, s.packedIDs, s.packedRedeliveries, s.packedFlows)
}

// Load returns a copy of the session for a client.
func (s *Session) Load() (*client.Saved, error) {
	saved := &client.Saved{Standing: s.Standing}
	saved.Wanted = slices.Clone(s.Wanted)
	err := s.db.run(func() {
		var err error
		saved.Inbound, err = s.unpackInbound()
		s.db.fail(err)
		for _, f := range s.Flows {
			before := len(saved.Flows)
			s.readMessages(f.Key-1, 1, func(key int64, m *packet.Message) {
				if key == f.Key && (m.QoS == 1) == (f.Step == state.AwaitPuback) {
					saved.Flows = append(saved.Flows, state.Flow{Message: m.Clone(), ID: f.ID, Step: f.Step, Key: key})
				}
			})
			if len(saved.Flows) == before {
				s.db.fail(damage("a flow has lost its message"))
			}
		}
	})
	return saved, err
}

// Commit is for the client alone. It does not keep [Session.Inbound] up to date.
func (s *Session) Commit(c *client.Changes) error {
	tailSettled, err := s.settleTail(c)
	if err == nil {
		err = s.setAside(c.Refused)
	}
	if err != nil {
		return err
	}
	inboundChanged := c.Inbound != nil && s.packInbound(c.Inbound)
	if !inboundChanged && !tailSettled && c.Standing == nil && c.Flows == nil {
		return nil // such as a batch at QoS 1 to stdout
	}
	return s.db.transact(func() {
		if c.Standing != nil {
			s.Standing = *c.Standing
			s.Wanted = slices.Clone(s.Wanted)
			s.writeStanding()
		}
		if e := c.Opened; e != nil {
			s.History = append(s.History, Connection{e.At, e.Limits.Version, e.Present, e.Verdict, e.Action})
			s.writeHistory()
			if s.OnceAccepted != nil {
				s.Settings, s.OnceAccepted = *s.OnceAccepted, nil
				s.writeSettings()
			}
		}
		if c.Flows != nil {
			s.writeFlows(c)
		}
		if tailSettled {
			s.batches, s.tail = s.batches+1, nil
		}
		s.writeProgress()
	})
}

// writeFlows stores the new messages, and deletes those whose flows have finished.
func (s *Session) writeFlows(c *client.Changes) {
	old, flows := s.Flows, s.spareFlows[:0]
	// finishBefore deletes the old flows' messages below key, a run of keys at a time. Both lists rise.
	finishBefore := func(key int64) {
		for len(old) > 0 && old[0].Key < key {
			n := 1
			for n < len(old) && old[n].Key < key && old[n].Key == old[n-1].Key+1 {
				n++
			}
			s.db.exec(`DELETE FROM messages WHERE key BETWEEN ? AND ?`, old[0].Key, old[n-1].Key)
			old = old[n:]
		}
		if len(old) > 0 && old[0].Key == key {
			old = old[1:]
		}
	}
	for f := range c.Flows {
		if f.Key == 0 {
			f.Key = s.insertMessage(&f.Message)
		}
		finishBefore(f.Key)
		switch {
		case f.Step != state.Queued:
			flows = append(flows, Flow{f.Key, f.ID, f.Step})
		case !c.Final: // or else it never left, and is back in the outbox
			flows = append(flows, Flow{f.Key, f.ID, state.SentStep(f.QoS)})
		}
	}
	finishBefore(s.lastKey + 1)
	s.Flows, s.spareFlows = flows, s.Flows
	s.packedFlows = appendFlows(s.packedFlows[:0], flows)
}
