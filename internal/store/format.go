package store

import (
	_ "embed"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/ncruces/go-sqlite3"

	"mqtk/internal/exit"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// FormatVersion is the file's user_version.
const FormatVersion = 2

const (
	applicationID = 0x6D71746B // "mqtk"
	// A larger file is not checked whole when it is opened, because queueing one message
	// would then cost as much as reading the outbox. Its damage shows when it is reached.
	maxCheckedSize = 4 << 20
)

//go:embed schema.sql
var schema string

//go:embed arrivals.sql
var arrivalsSchema string

// On macOS, only fullfsync gets a commit past the drive's cache.
const writerPragmas = `PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 4194304; PRAGMA temp_store = MEMORY;`

func createDatabase(path string) (*database, error) {
	if err := createPrivate(path); err != nil {
		return nil, failure(path, err)
	}
	db, err := connectDatabase(path, true)
	if err == nil {
		db.version = FormatVersion
		err = db.run(func() {
			db.execScript(fmt.Sprintf(`PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; %s
				BEGIN; PRAGMA application_id = %d; PRAGMA user_version = %d; %s COMMIT;`,
				writerPragmas, applicationID, FormatVersion, schema+arrivalsSchema))
		})
	}
	if err != nil {
		db.abandon()
		return nil, err
	}
	return db, nil
}

func openDatabase(path string, write bool) (*database, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, failure(path, err)
	}
	if info.Size() == 0 { // SQLite would take it for a new database
		return nil, failure(path, damage("it is empty"))
	}
	var db *database
	if write || mayWrite(path) {
		db, err = connectDatabase(path, write)
	} else {
		db, err = connectReadOnly(path)
	}
	if err == nil {
		db.identity = info
		err = db.run(func() {
			if write {
				db.execScript(writerPragmas)
			} else {
				db.execScript(`PRAGMA query_only = ON; BEGIN`) // one snapshot until it is closed
			}
			db.checkFormat(info.Size())
		})
	}
	if err != nil {
		db.abandon()
		return nil, err
	}
	return db, nil
}

// checkFormat fails unless the file is a sound session that this version can read.
func (db *database) checkFormat(size int64) {
	id := db.queryInt(`PRAGMA application_id`)
	version := db.queryInt(`PRAGMA user_version`)
	db.version = version
	db.findBridge()
	switch {
	case db.err != nil:
	case id != applicationID || version < 1:
		db.fail(damage("it is not an mqtk session"))
	case version > FormatVersion:
		db.fail(exit.Store.Errorf("the session file %s has format version %d, and this mqtk reads up to %d", db.path, version, FormatVersion).
			WithHint("a newer mqtk wrote it; use that one, or another session name"))
	case size%max(1, db.queryInt(`PRAGMA page_size`)) != 0:
		db.fail(damage("it is cut short"))
	case size < maxCheckedSize:
		db.query(`PRAGMA quick_check(1)`, func(row *sqlite3.Stmt) {
			if verdict := row.ColumnText(0); verdict != "ok" {
				db.fail(damage(strings.Join(strings.Fields(verdict), " ")))
			}
		})
	}
}

// migrate brings a file of format 1 up to date, in one transaction.
// It does not say when its messages were accepted, so they count from now.
func (s *Session) migrate() error {
	db := s.db
	if db.version == FormatVersion {
		return nil
	}
	if db.identity.Size() < maxCheckedSize { // a damaged file is left as it is
		if err := s.Messages(func(*packet.Message, state.Origin) error { return nil }); err != nil {
			return err
		}
	}
	return db.transact(func() {
		db.execScript(arrivalsSchema)
		db.exec(`INSERT INTO arrivals SELECT key, ? FROM messages ORDER BY key DESC LIMIT 1`, millis(time.Now()))
		s.writeProgress() // which reading may have put in order
		db.execScript(fmt.Sprintf(`PRAGMA user_version = %d`, FormatVersion))
		db.version = FormatVersion
	})
}
