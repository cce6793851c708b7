package store

import (
	"io"
	"slices"

	"github.com/ncruces/go-sqlite3"

	"mqtk/internal/packet"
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

	s.lastKey++
	db.fail(stmt.BindInt64(1, s.lastKey))
	db.fail(stmt.BindRawText(2, m.Topic))
	db.fail(stmt.BindInt(3, int(m.QoS)))
	db.fail(stmt.BindBool(4, m.Retain))
	db.fail(stmt.BindBlob(5, notNull(m.Props)))
	if len(m.Payload) <= maxInlinePayload {
		db.fail(stmt.BindBlob(6, notNull(m.Payload)))
		db.fail(stmt.Exec())
		return s.lastKey
	}

	db.fail(stmt.BindZeroBlob(6, int64(len(m.Payload))))
	db.fail(stmt.Exec())
	s.transferPayload(s.lastKey, m.Payload, true)
	return s.lastKey
}

// transferPayload writes or reads a large payload in pieces, straight to or from its row.
func (s *Session) transferPayload(key int64, payload []byte, write bool) {
	if s.db.err != nil {
		return
	}
	blob, err := s.db.conn.OpenBlob("main", "messages", "payload", key, write)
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
// large. A message is valid only during its visit.
func (s *Session) readMessages(after, limit int64, visit func(key int64, m *packet.Message)) {
	stmt := s.db.prepared(`SELECT key, topic, qos, retain, properties, length(payload), iif(length(payload) <= ?, payload, NULL)
		FROM messages WHERE key > ? ORDER BY key LIMIT ?`)
	if stmt == nil {
		return
	}
	s.db.fail(stmt.BindInt64(1, maxInlinePayload))
	s.db.fail(stmt.BindInt64(2, after))
	s.db.fail(stmt.BindInt64(3, limit))

	var m packet.Message
	bytesRead := 0
	for bytesRead < pageBytes && s.db.err == nil && stmt.Step() {
		key := s.scanMessage(stmt, &m)
		if s.db.err == nil {
			visit(key, &m)
		}
		bytesRead += contentSize(&m)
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

	if m.QoS < 1 || m.QoS > 2 || topic.CheckName(m.Topic) != nil || m.Props.Check(packet.PUBLISH) != nil {
		s.db.fail(damage("a stored message is broken"))
	}
	return key
}

func contentSize(m *packet.Message) int { return len(m.Topic) + len(m.Props) + len(m.Payload) }

// page holds copies of messages, in buffers that are used again for the next page.
type page struct {
	entries []entry
	buf     []byte
}

type entry struct {
	key int64
	packet.Message
}

func (p *page) add(key int64, m *packet.Message) {
	p.buf = slices.Grow(p.buf, contentSize(m))
	copied, used := m.CopyTo(p.buf[len(p.buf):])
	p.buf = p.buf[:len(p.buf)+len(used)]
	p.entries = append(p.entries, entry{key, copied})
}

func (p *page) isFull() bool { return len(p.entries) >= pageMessages || len(p.buf) >= pageBytes }

func (p *page) clear() {
	p.entries = p.entries[:0]
	p.buf = p.buf[:0]
}

// Messages visits the outgoing messages whose keys come after the given one,
// in order, and returns the last key that it reached. visit may use the session.
func (s *Session) Messages(after int64, visit func(m *packet.Message, key int64) error) (last int64, err error) {
	var p page
	for {
		// The messages are copied a page at a time, so that the database is not locked during a visit.
		p.clear()
		err := s.db.run(func() { s.readMessages(after, pageMessages, p.add) })
		if err != nil || len(p.entries) == 0 {
			return after, err
		}

		for i := range p.entries {
			e := &p.entries[i]
			if err := visit(&e.Message, e.key); err != nil {
				return after, err
			}
			after = e.key
		}
	}
}
