package store

import (
	"regexp"

	"github.com/ncruces/go-sqlite3"

	"mqtk/internal/packet"
)

const (
	destinationPrefix = "to_"
	bridgeSchema      = `CREATE TABLE bridge (position INTEGER PRIMARY KEY, name TEXT NOT NULL, value BLOB NOT NULL);`
)

// withPrefix has a statement use the tables of this end.
func (db *database) withPrefix(sql string) string {
	if db.prefix == "" {
		return sql
	}
	return regexp.MustCompile(`\b(FROM|INTO|UPDATE|TABLE) `).ReplaceAllString(sql, "$1 "+db.prefix)
}

func (db *database) findBridge() {
	db.isBridge = db.queryInt(`SELECT count(*) FROM sqlite_schema WHERE name = 'bridge'`) > 0
}

// AddDestination gives the session a second end, which [Session.Save] stores. It returns the one that is there, if one is.
func (s *Session) AddDestination() *Session {
	if s.Destination == nil {
		s.Destination = &Session{Name: s.Name, db: &database{s.db.connection, destinationPrefix}}
	}
	return s.Destination
}

// MakeBridgeTables is for filling the destination's outbox before the first [Session.Save].
func (s *Session) MakeBridgeTables() error { return s.db.transact(s.makeBridgeTables) }

func (s *Session) makeBridgeTables() {
	if !s.db.isBridge {
		s.db.execScript(bridgeSchema + s.AddDestination().db.withPrefix(schema+arrivalsSchema))
		s.db.isBridge = true
	}
}

func (s *Session) readBridge() {
	s.db.query(`SELECT name, value FROM bridge ORDER BY position`, func(row *sqlite3.Stmt) {
		s.Bridge = append(s.Bridge, Setting{Name: row.ColumnText(0), Value: row.ColumnText(1)})
	})
	s.AddDestination().read()
}

func (s *Session) writeBridge() {
	s.makeBridgeTables()
	s.db.exec(`DELETE FROM bridge`)
	for _, setting := range s.Bridge {
		s.db.exec(`INSERT INTO bridge VALUES (NULL, ?, ?)`, setting.Name, []byte(setting.Value))
	}
	s.Destination.write()
}

// Ends returns the session, and the destination if it is a bridge's.
func (s *Session) Ends() []*Session {
	if s.Destination == nil {
		return []*Session{s}
	}
	return []*Session{s, s.Destination}
}

// SpoolSize is about the bytes that the file's messages take, or 0 if this end has none to send.
func (s *Session) SpoolSize() (size int64, err error) {
	err = s.db.run(func() {
		if s.db.queryInt(`SELECT min(key) FROM messages`) != 0 {
			size = (s.db.queryInt(`PRAGMA page_count`) - s.db.queryInt(`PRAGMA freelist_count`)) * s.db.queryInt(`PRAGMA page_size`)
		}
	})
	return size, err
}

// Reject sets aside a message that can never be sent. key is its place in the outbox, or 0.
func (s *Session) Reject(m *packet.Message, key int64) error {
	if err := s.setAside([]packet.Message{*m}); err != nil || key == 0 {
		return err
	}
	return s.db.transact(func() { s.deleteKeys([]int64{key}) })
}
