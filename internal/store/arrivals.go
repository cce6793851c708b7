package store

import (
	"time"

	"github.com/ncruces/go-sqlite3"
)

// nextKey gives out a key. Other processes add messages too, so the first
// of a transaction comes from the file. [Session.recordArrival] must follow.
func (s *Session) nextKey() int64 {
	if s.newestKey == 0 {
		s.newestKey = s.db.queryInt(`SELECT max(last_key) FROM arrivals`)
	}
	s.newestKey++
	return s.newestKey
}

// recordArrival notes when the messages were accepted that were inserted since its last call.
func (s *Session) recordArrival(at time.Time) {
	if s.newestKey == 0 {
		return
	}
	s.db.exec(`INSERT INTO arrivals VALUES (?, ?)`, s.newestKey, millis(at))
	s.db.exec(`DELETE FROM arrivals WHERE last_key < (SELECT min(key) FROM messages)`)
	s.newestKey = 0
}

// arrival is a row of the table of that name.
type arrival struct {
	lastKey int64
	at      time.Time
}

// acceptedAt returns when a message was accepted. A file of format 1 does not say.
func (s *Session) acceptedAt(key int64, known *arrival) time.Time {
	if key > known.lastKey && s.db.version > 1 {
		s.db.query(`SELECT last_key, at FROM arrivals WHERE last_key >= ? ORDER BY last_key LIMIT 1`, func(row *sqlite3.Stmt) {
			*known = arrival{row.ColumnInt64(0), timeAt(row, 1)}
		}, key)
	}
	return known.at
}
