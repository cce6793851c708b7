package store

import (
	"os"
	"sync/atomic"
	"time"

	"github.com/gofrs/flock"
	"github.com/ncruces/go-sqlite3"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/topic"
)

// historyLength is how many connections a session remembers.
const historyLength = 50

// Setting is a flag that the session remembers, by its long name. It is never a secret.
type Setting struct{ Name, Value string }

// Connection is an entry of the history.
type Connection struct {
	At      time.Time
	Version packet.Version
	Present bool // means nothing under 3.1
	Verdict state.Verdict
	Action  state.Policy // taken on a mismatch
}

// Session is an open session file, and a [client.Store]. Its fields are what
// the file holds. Change them only while no client uses it, and then [Session.Save].
type Session struct {
	Name     string
	Created  time.Time
	Broker   string
	ClientID string
	Expiry   uint32 // seconds asked for
	Settings []Setting
	client.Standing
	Inbound state.Inbound
	// Flows are in the order of their keys. The outgoing messages without one are the outbox.
	Flows   []Flow
	History []Connection // oldest first

	// Destination is the other end, in the session of a bridge, and Bridge is that command's own flags.
	Destination *Session
	Bridge      []Setting
	// Forward, if set, is a batch for the other end. It is committed together with the messages' acknowledgement.
	Forward *Queue

	// OnceAccepted, if set, replaces Settings when a broker accepts a connection,
	// so that a mistyped user name does not replace one that works.
	OnceAccepted *[]Setting
	// SetAside counts the refused and dropped messages that this process has put into
	// [Session.AsidePath], and Expired the expired ones.
	SetAside int
	Expired  atomic.Int64

	db        *database
	newestKey int64 // given out in this transaction, or 0
	batches   int64 // how many were written to an output file and committed
	progress

	tail     *tail // a batch in an output file that is not committed
	output   *Output
	queueing *flock.Flock // see [Dir.OpenForQueue]
}

// Path is the session's file.
func (s *Session) Path() string { return s.db.path }

// IsCurrent reports that the path still leads to the file that is open.
func (s *Session) IsCurrent() bool {
	named, err := os.Stat(s.Path())
	return err == nil && os.SameFile(named, s.db.identity)
}

// Close closes the file. What was committed is safe whether or not it is called.
func (s *Session) Close() error {
	if s.queueing != nil {
		defer s.queueing.Close()
	}
	return s.db.close()
}

func millis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

func timeAt(row *sqlite3.Stmt, column int) time.Time {
	if ms := row.ColumnInt64(column); ms != 0 {
		return time.UnixMilli(ms)
	}
	return time.Time{}
}

// read fills the fields from the file.
func (s *Session) read() {
	s.readIdentity()
	s.readSettings()
	s.readSubscriptions()
	s.readHistory()
	s.readProgress()
	if s.db.isBridge && s.db.prefix == "" {
		s.readBridge()
	}
}

// Refresh reads again what another process's client may have changed. Call it once the session is locked.
func (s *Session) Refresh() error {
	return s.db.run(func() {
		current := &Session{db: s.db}
		current.read()
		s.Standing = current.Standing
		s.History = current.History
		s.Inbound = current.Inbound
		s.Flows = current.Flows
		s.batches = current.batches
		s.progress = current.progress
		s.tail = readTail(s.tailPath(), s.batches)
	})
}

func (s *Session) readIdentity() {
	const query = `SELECT created, broker, client_id, protocol, expiry, granted_expiry, held, unsure, unsettled, last_seen FROM session`
	s.db.query(query, func(row *sqlite3.Stmt) {
		s.Created = timeAt(row, 0)
		s.Broker = row.ColumnText(1)
		s.ClientID = row.ColumnText(2)
		s.Version = packet.Version(row.ColumnInt(3))
		s.Expiry = uint32(row.ColumnInt64(4))
		s.Belief = state.Belief{
			Expiry:    uint32(row.ColumnInt64(5)),
			Held:      row.ColumnBool(6),
			Unsure:    row.ColumnBool(7),
			Unsettled: state.Verdict(row.ColumnText(8)),
			LastSeen:  timeAt(row, 9),
		}
	})

	if s.Broker == "" || s.ClientID == "" {
		s.db.fail(damage("it names no broker or no client id"))
	}
	if s.Version != 0 && (s.Version < packet.V31 || s.Version > packet.V5) {
		s.db.fail(damage("its protocol version is unknown"))
	}
}

func (s *Session) readSettings() {
	s.db.query(`SELECT name, value FROM settings ORDER BY position`, func(row *sqlite3.Stmt) {
		s.Settings = append(s.Settings, Setting{Name: row.ColumnText(0), Value: row.ColumnText(1)})
	})
}

func (s *Session) readSubscriptions() {
	const query = `SELECT filter, wanted, qos, no_local, retain_as_published, retain_handling, confirmed, granted
		FROM subscriptions ORDER BY position`
	s.db.query(query, func(row *sqlite3.Stmt) {
		filter := row.ColumnText(0)
		wanted := row.ColumnBool(1)
		qos := uint(row.ColumnInt(2))
		retainHandling := uint(row.ColumnInt(5))
		if topic.CheckFilter(filter) != nil || qos > 2 || retainHandling > uint(packet.RetainNever) {
			s.db.fail(damage("a subscription is broken"))
		}

		if !wanted {
			s.Unwanted = append(s.Unwanted, filter)
			return
		}
		s.Wanted = append(s.Wanted, state.Subscription{
			Subscription: packet.Subscription{
				Filter:            filter,
				QoS:               byte(qos),
				NoLocal:           row.ColumnBool(3),
				RetainAsPublished: row.ColumnBool(4),
				RetainHandling:    packet.RetainHandling(retainHandling),
			},
			Confirmed: row.ColumnBool(6),
			Granted:   byte(row.ColumnInt(7)),
		})
	})
}

func (s *Session) readHistory() {
	s.db.query(`SELECT at, protocol, present, verdict, action FROM history ORDER BY position`, func(row *sqlite3.Stmt) {
		s.History = append(s.History, Connection{
			At:      timeAt(row, 0),
			Version: packet.Version(row.ColumnInt(1)),
			Present: row.ColumnBool(2),
			Verdict: state.Verdict(row.ColumnText(3)),
			Action:  state.Policy(row.ColumnText(4)),
		})
	})
}

// Save commits the fields, and those of a bridge's destination.
func (s *Session) Save() error { return s.db.transact(s.write) }

func (s *Session) write() {
	s.writeStanding()
	s.writeSettings()
	s.writeHistory()
	s.packInbound(&s.Inbound)
	s.packFlows()
	s.writeProgress()
	if s.Destination != nil {
		s.writeBridge()
	}
}

func (s *Session) writeSettings() {
	s.db.exec(`DELETE FROM settings`)
	for _, setting := range s.Settings {
		s.db.exec(`INSERT INTO settings VALUES (NULL, ?, ?)`, setting.Name, []byte(setting.Value))
	}
}

// writeStanding writes the session's own row and its subscriptions.
func (s *Session) writeStanding() {
	b := s.Belief
	s.db.exec(`REPLACE INTO session VALUES (1, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`, millis(s.Created), s.Broker, s.ClientID,
		int64(s.Version), int64(s.Expiry), int64(b.Expiry), b.Held, b.Unsure, string(b.Unsettled), millis(b.LastSeen))

	s.db.exec(`DELETE FROM subscriptions`)
	insert := func(w state.Subscription, wanted bool) {
		s.db.exec(`INSERT INTO subscriptions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)`, w.Filter, wanted,
			int64(w.QoS), w.NoLocal, w.RetainAsPublished, int64(w.RetainHandling), w.Confirmed, int64(w.Granted))
	}
	for _, w := range s.Wanted {
		insert(w, true)
	}
	for _, filter := range s.Unwanted {
		insert(state.Subscription{Subscription: packet.Subscription{Filter: filter}}, false)
	}
}

func (s *Session) writeHistory() {
	s.History = s.History[max(0, len(s.History)-historyLength):]
	s.db.exec(`DELETE FROM history`)
	for _, c := range s.History {
		s.db.exec(`INSERT INTO history VALUES (NULL, ?, ?, ?, ?, ?)`, millis(c.At), int64(c.Version), c.Present, string(c.Verdict), string(c.Action))
	}
}
