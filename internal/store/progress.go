package store

import (
	"bytes"
	"cmp"

	"github.com/ncruces/go-sqlite3"

	"mqtk/internal/state"
)

// progress holds the columns of the progress table, packed as they are stored.
type progress struct {
	packedIDs, packedRedeliveries, packedFlows []byte

	// A commit builds its new values in these, so that it allocates nothing.
	spareIDs, spareRedeliveries []byte
	spareFlows                  []Flow
}

func (s *Session) readProgress() {
	found := false
	s.db.query(`SELECT batches, held_ids, echoes, flows FROM progress`, func(row *sqlite3.Stmt) {
		found = true
		s.batches = row.ColumnInt64(0)
		s.packedIDs = row.ColumnBlob(1, nil)
		s.packedRedeliveries = row.ColumnBlob(2, nil)
		s.packedFlows = row.ColumnBlob(3, nil)
	})
	if !found {
		s.db.fail(damage("its record of progress is missing"))
	}

	var inboundErr, flowsErr error
	s.Inbound, inboundErr = s.unpackInbound()
	s.Flows, flowsErr = parseFlows(s.packedFlows)
	s.db.fail(cmp.Or(inboundErr, flowsErr))
	if s.db.version == 1 {
		s.requeueFlowsBehindOutbox()
	}
}

// requeueFlowsBehindOutbox keeps the order of a file of version 1, in which
// QoS 1 removals of retained messages may have overtaken the outbox.
// They lose their flows, and are sent again as new messages.
func (s *Session) requeueFlowsBehindOutbox() {
	i := 0
	s.db.query(`SELECT key FROM messages ORDER BY key LIMIT ?`, func(row *sqlite3.Stmt) {
		if i < len(s.Flows) && row.ColumnInt64(0) < s.Flows[i].Key && s.Flows[i].Step == state.AwaitPuback {
			s.Flows = s.Flows[:i]
			s.packFlows()
		}
		i++
	}, int64(len(s.Flows)))
}

func (s *Session) unpackInbound() (in state.Inbound, err error) {
	in.Held, err = parseIDs(s.packedIDs)
	if err != nil {
		return in, err
	}
	in.Redeliveries, err = parseRedeliveries(s.packedRedeliveries)
	return in, err
}

// packInbound packs in, and reports whether the result differs from what was packed before.
func (s *Session) packInbound(in *state.Inbound) (changed bool) {
	ids := appendIDs(s.spareIDs[:0], &in.Held)
	if in.Redeliveries != nil { // which makes the row span several pages
		ids = padIDs(ids)
	}
	redeliveries := appendRedeliveries(s.spareRedeliveries[:0], in.Redeliveries)
	changed = !bytes.Equal(ids, s.packedIDs) || !bytes.Equal(redeliveries, s.packedRedeliveries)

	s.spareIDs, s.packedIDs = s.packedIDs, ids
	s.spareRedeliveries, s.packedRedeliveries = s.packedRedeliveries, redeliveries
	return changed
}

func (s *Session) packFlows() { s.packedFlows = appendFlows(s.packedFlows[:0], s.Flows) }

func (s *Session) writeProgress() {
	s.db.exec(`UPDATE progress SET batches = ?, held_ids = ?, echoes = ?, flows = ?`, s.batches, s.packedIDs, s.packedRedeliveries, s.packedFlows)
}
