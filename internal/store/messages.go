package store

import (
	"io"
	"slices"

	"github.com/ncruces/go-sqlite3"

	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/topic"
)

const (
	// A larger payload is written and read in pieces, so that SQLite's memory limit does not bound it.
	maxInlinePayload = 64 << 10
	// A page of messages is full at either of these limits.
	pageMessages = 4096
	pageBytes    = 1 << 20
)

func (s *Session) insertMessage(m *packet.Message) (key int64) {
	db := s.db
	stmt := db.prepared(`INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?)`)
	if stmt == nil {
		return 0
	}

	key = s.nextKey()
	db.fail(stmt.BindInt64(1, key))
	db.fail(stmt.BindRawText(2, m.Topic))
	db.fail(stmt.BindInt(3, int(m.QoS)))
	db.fail(stmt.BindBool(4, m.Retain))
	db.fail(stmt.BindBlob(5, notNull(m.Props)))
	if len(m.Payload) <= maxInlinePayload {
		db.fail(stmt.BindBlob(6, notNull(m.Payload)))
		db.fail(stmt.Exec())
		return key
	}

	db.fail(stmt.BindZeroBlob(6, int64(len(m.Payload))))
	db.fail(stmt.Exec())
	s.transferPayload(key, m.Payload, true)
	return key
}

// transferPayload writes or reads a large payload in pieces, straight to or from its row.
func (s *Session) transferPayload(key int64, payload []byte, write bool) {
	if s.db.err != nil {
		return
	}
	blob, err := s.db.conn.OpenBlob("main", s.db.prefix+"messages", "payload", key, write)
	if err != nil {
		s.db.fail(err)
		return
	}
	for piece := range slices.Chunk(payload, maxInlinePayload) {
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
// large. A message is valid only during its visit, but for a payload that its origin calls lasting.
func (s *Session) readMessages(after, limit int64, visit func(origin state.Origin, m *packet.Message)) {
	stmt := s.db.prepared(`SELECT key, topic, qos, retain, properties, length(payload), iif(length(payload) <= ?, payload, NULL)
		FROM messages WHERE key > ? ORDER BY key LIMIT ?`)
	if stmt == nil {
		return
	}
	s.db.fail(stmt.BindInt64(1, maxInlinePayload))
	s.db.fail(stmt.BindInt64(2, after))
	s.db.fail(stmt.BindInt64(3, limit))

	var m packet.Message
	var known arrival
	bytesRead := 0
	for bytesRead < pageBytes && s.db.err == nil && stmt.Step() {
		key := s.scanMessage(stmt, &m)
		origin := state.Origin{Key: key, Accepted: s.acceptedAt(key, &known), Lasting: len(m.Payload) > maxInlinePayload}
		if s.db.err == nil {
			visit(origin, &m)
		}
		bytesRead += contentSize(&m)
		if origin.Lasting {
			m.Payload = nil
		}
	}
	s.db.fail(stmt.Err())
	s.db.fail(stmt.Reset())
}

// scanMessage reads a row of the query in readMessages into m, whose buffers it reuses.
func (s *Session) scanMessage(row *sqlite3.Stmt, m *packet.Message) (key int64) {
	key = row.ColumnInt64(0)
	m.Topic = row.ColumnBlob(1, m.Topic[:0])
	m.QoS = byte(row.ColumnInt(2))
	m.Retain = row.ColumnBool(3)
	m.Props = row.ColumnBlob(4, m.Props[:0])
	if size := row.ColumnInt(5); size > maxInlinePayload {
		m.Payload = make([]byte, size)
		s.transferPayload(key, m.Payload, false)
	} else {
		m.Payload = row.ColumnBlob(6, m.Payload[:0])
	}

	if !isSound(m) || m.QoS == 0 && !s.db.isBridge {
		s.db.fail(damage("a stored message is broken"))
	}
	return key
}

func isSound(m *packet.Message) bool {
	return m.QoS <= 2 && topic.CheckName(m.Topic) == nil && m.Props.Check(packet.PUBLISH) == nil
}

func contentSize(m *packet.Message) int { return len(m.Topic) + len(m.Props) + len(m.Payload) }

// page holds copies of messages, in buffers that are used again for the next page.
type page struct {
	entries []entry
	buf     []byte
	bytes   int
}

type entry struct {
	origin state.Origin
	packet.Message
}

func (p *page) add(origin state.Origin, m *packet.Message) {
	p.bytes += contentSize(m)
	copied := *m
	if origin.Lasting {
		copied.Payload = nil
	}
	p.buf = slices.Grow(p.buf, contentSize(&copied))
	used := copied.CopyFrom(&copied, p.buf[len(p.buf):])
	p.buf = p.buf[:len(p.buf)+len(used)]
	if origin.Lasting {
		copied.Payload = m.Payload
	}
	p.entries = append(p.entries, entry{origin, copied})
}

func (p *page) isFull() bool { return len(p.entries) >= pageMessages || p.bytes >= pageBytes }

func (p *page) clear() {
	clear(p.entries)
	p.entries = p.entries[:0]
	p.buf = p.buf[:0]
	p.bytes = 0
}

// Visit is given a stored message, which is valid only during the call.
type Visit func(m *packet.Message, origin state.Origin) error

// Messages visits the outgoing messages: first one for each of [Session.Flows], and then the outbox.
func (s *Session) Messages(visit Visit) error {
	for _, f := range s.Flows {
		var flow state.Flow
		if err := s.db.run(func() { flow = s.loadFlow(f) }); err != nil {
			return err
		}
		if err := visit(&flow.Message, flow.Origin); err != nil {
			return err
		}
	}
	return s.Outbox().Visit(visit)
}
