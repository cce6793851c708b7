package store

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"

	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store/sqlitefile"
)

// Salvaged is what could be read of a damaged session, as a session that lasts until it is closed.
type Salvaged struct {
	*Session
	// Broken counts the messages that were found and are not whole. Others may have left no trace.
	Broken int
	// Unread names the parts of the session, other than messages, that could not be read.
	Unread []string
}

// Salvage reads what it can of a session, and changes nothing.
func (d Dir) Salvage(name string) (*Salvaged, error) {
	// SQLite gives up at the first damage, so it reads only the small tables, and merges the journal into the copy.
	damaged, err := connectCopy(d.Path(name))
	defer damaged.abandon()
	if err != nil && (damaged == nil || damaged.statements == nil) {
		return nil, err
	}
	old := &Session{Name: name, db: damaged}
	if damaged.try(damaged.ignoreLength) && damaged.try(damaged.findBridge) && damaged.isBridge { // its messages are for the destination
		old = old.AddDestination()
	}
	unread := old.readLeniently()

	db, err := createScratchDatabase()
	if err != nil {
		return nil, err
	}
	s := &Salvaged{Unread: unread, Session: &Session{
		Name: name, Created: old.Created, Broker: old.Broker, ClientID: old.ClientID, Expiry: old.Expiry,
		Settings: old.Settings, Standing: old.Standing, Inbound: old.Inbound, History: old.History, db: db,
	}}
	if err := s.takeMessages(old); err != nil {
		db.abandon()
		return nil, failure(d.Path(name), err)
	}
	return s, nil
}

func createScratchDatabase() (*database, error) {
	scratch, err := os.MkdirTemp("", "mqtk-")
	if err != nil {
		return nil, failure(os.TempDir(), err)
	}
	db, err := createDatabase(filepath.Join(scratch, "salvaged.db"))
	if err != nil {
		_ = os.RemoveAll(scratch) // the first failure is the one to report
		return nil, err
	}
	db.scratch = scratch
	return db, nil
}

// try reports whether work succeeds, and leaves the database usable either way.
func (db *database) try(work func()) bool {
	if db.conn == nil {
		return false
	}
	db.err = nil
	return db.run(work) == nil
}

// ignoreLength lets SQLite open a file that is cut short.
func (db *database) ignoreLength() { db.execScript(`PRAGMA writable_schema = ON`) }

// readLeniently is [Session.read], but goes on after a failure. It names the parts that failed.
func (s *Session) readLeniently() (unread []string) {
	db := s.db
	db.try(db.ignoreLength)
	db.try(func() { db.version = db.queryInt(`PRAGMA user_version`) })
	db.try(func() { db.execScript(`PRAGMA wal_checkpoint(TRUNCATE)`) })
	parts := []struct {
		name string
		read func()
	}{
		{"broker and client id", s.readIdentity},
		{"settings", s.readSettings},
		{"subscriptions", s.readSubscriptions},
		{"history", s.readHistory},
		{"unfinished flows", s.readProgress},
	}
	for _, part := range parts {
		if !db.try(part.read) {
			unread = append(unread, part.name)
		}
	}
	return unread
}

// takeMessages copies the messages that are whole, with their flows.
func (s *Salvaged) takeMessages(old *Session) error {
	file, err := sqlitefile.Open(old.db.copyPath())
	if err != nil {
		return err
	}
	defer file.Close()

	const messageColumns = 6
	rows := file.Rows(messageColumns)
	slices.SortStableFunc(rows, func(a, b sqlitefile.Row) int { return cmp.Compare(a.Key, b.Key) })
	queue := s.Queue()
	var taken int64
	var known arrival
	for _, row := range rows {
		values, whole := file.Values(row)
		m, isMessage := messageIn(values)
		if !isMessage && whole {
			continue // a row of the history
		}
		if !whole || !isSound(&m) {
			s.Broken++
			continue
		}

		m.QoS = max(m.QoS, 1) // only a bridge stores QoS 0
		var origin state.Origin
		old.db.try(func() { origin.Accepted = old.acceptedAt(row.Key, &known) })
		if err := queue.PublishWith(&m, origin); err != nil {
			return err
		}
		taken++
		if f, found := old.flow(row.Key); found {
			s.Flows = append(s.Flows, Flow{Key: taken, ID: f.ID, Step: f.Step})
		}
	}
	return queue.Send()
}

// messageIn reads a row whose values have the types of the messages table.
func messageIn(values []sqlitefile.Value) (m packet.Message, ok bool) {
	want := []sqlitefile.Kind{sqlitefile.Null, sqlitefile.Text, sqlitefile.Integer, sqlitefile.Integer, sqlitefile.Blob, sqlitefile.Blob}
	if !slices.EqualFunc(values, want, func(v sqlitefile.Value, kind sqlitefile.Kind) bool { return v.Kind == kind }) {
		return m, false
	}
	return packet.Message{
		Topic:   values[1].Bytes,
		QoS:     byte(values[2].Number),
		Retain:  values[3].Number != 0,
		Props:   values[4].Bytes,
		Payload: values[5].Bytes,
	}, true
}
