package store

import (
	"context"
	"io"
	"slices"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/topic"
)

const (
	// A larger payload is written and read in place, so that SQLite's memory limit does not bound it.
	inlinePayload = 64 << 10
	// A batch of the outbox ends at either of these.
	pageMessages = 4096
	pageBytes    = 1 << 20
)

func (s *Session) insertMessage(m *packet.Message) (key int64) {
	db := s.db
	stmt := db.prepared(`INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?)`)
	if stmt == nil {
		return 0
	}
	s.lastKey++
	db.fail(stmt.BindInt64(1, s.lastKey))
	db.fail(stmt.BindRawText(2, m.Topic))
	db.fail(stmt.BindInt(3, int(m.QoS)))
	db.fail(stmt.BindBool(4, m.Retain))
	db.fail(stmt.BindBlob(5, notNull(m.Props)))
	if len(m.Payload) <= inlinePayload {
		db.fail(stmt.BindBlob(6, notNull(m.Payload)))
		db.fail(stmt.Exec())
		return s.lastKey
	}
	db.fail(stmt.BindZeroBlob(6, int64(len(m.Payload))))
	db.fail(stmt.Exec())
	s.inPlace(s.lastKey, m.Payload, true)
	return s.lastKey
}

func (s *Session) inPlace(key int64, payload []byte, write bool) {
	if s.db.err != nil {
		return
	}
	blob, err := s.db.conn.OpenBlob("main", "messages", "payload", key, write)
	if err != nil {
		s.db.fail(err)
		return
	}
	for piece := range slices.Chunk(payload, inlinePayload) {
		if write {
			_, err = blob.Write(piece)
		} else {
			_, err = io.ReadFull(blob, piece)
		}
		s.db.fail(err)
	}
	s.db.fail(blob.Close())
}

// readMessages visits up to limit messages after a key, and fewer if they are
// large. A message is valid only during its visit.
func (s *Session) readMessages(after, limit int64, visit func(key int64, m *packet.Message)) {
	stmt := s.db.prepared(`SELECT key, topic, qos, retain, properties, length(payload), iif(length(payload) <= ?, payload, NULL)
		FROM messages WHERE key > ? ORDER BY key LIMIT ?`)
	if stmt == nil {
		return
	}
	for i, arg := range []int64{inlinePayload, after, limit} {
		s.db.fail(stmt.BindInt64(i+1, arg))
	}
	var m packet.Message
	for read := 0; read < pageBytes && s.db.err == nil && stmt.Step(); read += len(m.Topic) + len(m.Props) + len(m.Payload) {
		key, size := stmt.ColumnInt64(0), stmt.ColumnInt(5)
		m.Topic, m.QoS, m.Retain = stmt.ColumnBlob(1, m.Topic[:0]), byte(stmt.ColumnInt(2)), stmt.ColumnBool(3)
		m.Props, m.Payload = stmt.ColumnBlob(4, m.Props[:0]), stmt.ColumnBlob(6, m.Payload[:0])
		if size > inlinePayload {
			m.Payload = make([]byte, size)
			s.inPlace(key, m.Payload, false)
		}
		if m.QoS < 1 || m.QoS > 2 || topic.CheckName(m.Topic) != nil || m.Props.Check(packet.PUBLISH) != nil {
			s.db.fail(damage("a stored message is broken"))
		}
		if s.db.err == nil {
			visit(key, &m)
		}
	}
	s.db.fail(stmt.Err())
	s.db.fail(stmt.Reset())
}

// page is copies of messages, in buffers that are reused.
type page struct {
	entries []entry
	buf     []byte
}

type entry struct {
	key int64
	packet.Message
}

func (p *page) add(key int64, m *packet.Message) {
	p.buf = slices.Grow(p.buf, len(m.Topic)+len(m.Props)+len(m.Payload))
	copied, used := m.CopyTo(p.buf[len(p.buf):])
	p.entries, p.buf = append(p.entries, entry{key, copied}), p.buf[:len(p.buf)+len(used)]
}

func (p *page) clear() { p.entries, p.buf = p.entries[:0], p.buf[:0] }

// Messages visits the outgoing messages whose keys come after the given one,
// in order, and returns the last key that it reached. visit may use the session.
func (s *Session) Messages(after int64, visit func(m *packet.Message, key int64) error) (last int64, err error) {
	for p := (page{}); ; p.clear() {
		if err := s.db.run(func() { s.readMessages(after, pageMessages, p.add) }); err != nil || len(p.entries) == 0 {
			return after, err
		}
		for i := range p.entries {
			if err := visit(&p.entries[i].Message, p.entries[i].key); err != nil {
				return after, err
			}
			after = p.entries[i].key
		}
	}
}

// SendOutbox publishes the messages after a key as one batch, and returns the last key that c took.
// Call it before publishing anything else, since the flows must be the first messages.
func (s *Session) SendOutbox(ctx context.Context, c *client.Client, after int64) (last int64, err error) {
	last, err = s.Messages(after, func(m *packet.Message, key int64) error {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return c.PublishStored(m, key)
	})
	if err != nil {
		return last, err
	}
	return last, c.Send()
}

// OutboxStart is the key that the outbox comes after. Ask before giving a client any message.
func (s *Session) OutboxStart() int64 {
	s.db.mu.Lock()
	defer s.db.mu.Unlock()
	if len(s.Flows) == 0 {
		return 0
	}
	return s.Flows[len(s.Flows)-1].Key
}

// Unsent counts the outgoing messages: those with a flow, and the outbox.
func (s *Session) Unsent() (n int64, err error) {
	err = s.db.run(func() { n = s.db.number(`SELECT count(*) FROM messages`) })
	return n, err
}

// Drop sets aside the first n messages that the broker has not taken, and returns
// how many there were. A QoS 2 flow stays until it is released: if the broker did
// get its PUBLISH, the open id would make it take a later message for a repeat.
func (s *Session) Drop(n int64) (dropped int64, err error) {
	err = s.db.transact(func() {
		var kept []Flow
		var outboxStart int64
		for _, f := range s.Flows {
			switch outboxStart = f.Key; {
			case dropped >= n, f.Step == state.AwaitPubcomp:
				kept = append(kept, f)
			case s.copyAside(f.Key-1, 1) == 0:
			case f.Step == state.AwaitPubrec:
				kept, dropped = append(kept, Flow{f.Key, f.ID, state.AwaitPubcomp}), dropped+1
			default:
				s.db.exec(`DELETE FROM messages WHERE key = ?`, f.Key)
				dropped++
			}
		}
		for s.Flows = kept; dropped < n; dropped += s.db.conn.Changes() {
			last := s.copyAside(outboxStart, n-dropped)
			if last == 0 {
				break
			}
			s.db.exec(`DELETE FROM messages WHERE key > ? AND key <= ?`, outboxStart, last)
		}
		s.packedFlows = appendFlows(s.packedFlows[:0], s.Flows)
		s.writeProgress()
	})
	return dropped, err
}

// copyAside copies up to limit messages after a key, and returns the last one's key, or 0.
func (s *Session) copyAside(after, limit int64) (last int64) {
	var messages []packet.Message
	s.readMessages(after, min(limit, pageMessages), func(key int64, m *packet.Message) { messages, last = append(messages, m.Clone()), key })
	if s.db.fail(s.setAside(messages)); s.db.err != nil {
		return 0
	}
	return last
}

// Queue adds QoS 1 and 2 messages to the outbox, with one commit for each batch.
// In a new session, their keys count from 1.
type Queue struct {
	// Committed counts the messages that are on disk.
	Committed int64

	session *Session
	batch   page
}

// Queue returns a way to add to the outbox. A client may use the session meanwhile.
func (s *Session) Queue() *Queue { return &Queue{session: s} }

// Publish takes a copy of m.
func (q *Queue) Publish(m *packet.Message) error {
	if q.batch.add(0, m); len(q.batch.entries) >= pageMessages || len(q.batch.buf) >= pageBytes {
		return q.Send()
	}
	return nil
}

// Send commits the batch.
func (q *Queue) Send() error {
	if len(q.batch.entries) == 0 {
		return nil
	}
	defer q.batch.clear()
	err := q.session.db.transact(func() {
		for i := range q.batch.entries {
			q.session.insertMessage(&q.batch.entries[i].Message)
		}
	})
	if err == nil {
		q.Committed += int64(len(q.batch.entries))
	}
	return err
}
