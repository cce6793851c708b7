package store

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/ncruces/go-sqlite3"

	"mqtk/internal/exit"
)

// FormatVersion is the file's user_version.
const FormatVersion = 1

const (
	applicationID = 0x6D71746B // "mqtk"
	// SQLite reserves its whole limit as address space, which ulimit -v counts.
	sqliteMemory = 32 << 20
	// Checking a larger file whole would make each queued message cost as much
	// as the outbox. There, damage shows when it is reached.
	checkWholeBelow = 4 << 20
)

//go:embed schema.sql
var schema string

// damage is content that no mqtk wrote.
type damage string

func (d damage) Error() string { return string(d) }

// failure explains an error of SQLite or of the system.
func failure(path string, err error) error {
	if _, explained := errors.AsType[*exit.Error](err); explained || err == nil {
		return err
	}
	err = exit.WithoutPath(err)
	cause := strings.TrimPrefix(err.Error(), "sqlite3: ")
	_, damaged := errors.AsType[damage](err)
	switch {
	case damaged, errors.Is(err, sqlite3.CORRUPT), errors.Is(err, sqlite3.NOTADB), errors.Is(err, sqlite3.ERROR):
		return exit.Store.Errorf("the session file %s is damaged: %s", path, cause).
			WithHint("it was left as it is; move it away, with any -wal and -shm file beside it, and restore a copy or start again")
	case errors.Is(err, sqlite3.FULL), errors.Is(err, syscall.ENOSPC):
		return exit.Store.Errorf("cannot write %s: the disk is full", path).
			WithHint("free some space and run again; nothing was acknowledged that is not saved")
	}
	return exit.Store.Errorf("cannot use %s: %s", path, cause).
		WithHint("check its permissions and the free space, or name another place with --state-dir")
}

// database is one SQLite connection. Inside [database.run], the first error
// sticks and makes later calls do nothing, so that callers check once.
type database struct {
	path     string
	writable bool

	mu         sync.Mutex
	conn       *sqlite3.Conn
	statements map[string]*sqlite3.Stmt
	err        error
}

func connect(path string, write bool) (*database, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, failure(path, err)
	}
	// SQLite would make these readable by everyone. modeof covers a journal that it makes anew.
	for _, suffix := range []string{walSuffix, shmSuffix} {
		_ = createPrivate(path + suffix) // it may exist; any other trouble, SQLite meets too
	}
	query := "mode=rw&modeof=" + strings.ReplaceAll(url.QueryEscape(absolute), "+", "%20")
	uri := url.URL{Scheme: "file", OmitHost: true, Path: filepath.ToSlash(absolute), RawQuery: query}
	db := &database{path: path, writable: write, statements: map[string]*sqlite3.Stmt{}}
	return db, db.run(func() {
		db.conn, db.err = sqlite3.OpenContext(sqlite3.WithMaxMemory(context.Background(), sqliteMemory), uri.String())
		if db.err == nil {
			db.err = db.conn.BusyTimeout(5 * time.Second) // another process may be folding the journal in
		}
	})
}

func createPrivate(path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	return f.Close()
}

const writerPragmas = `PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 4194304; PRAGMA temp_store = MEMORY;`

func createDatabase(path string) (*database, error) {
	if err := createPrivate(path); err != nil {
		return nil, failure(path, err)
	}
	db, err := connect(path, true)
	if err == nil {
		err = db.run(func() {
			db.script(fmt.Sprintf(`PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; %s
				BEGIN; PRAGMA application_id = %d; PRAGMA user_version = %d; %s COMMIT;`,
				writerPragmas, applicationID, FormatVersion, schema))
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
	db, err := connect(path, write)
	if err == nil {
		err = db.run(func() {
			if write {
				db.script(writerPragmas)
			} else {
				db.script(`PRAGMA query_only = ON; BEGIN`) // one snapshot until it is closed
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

func (db *database) checkFormat(size int64) {
	switch id, version := db.number(`PRAGMA application_id`), db.number(`PRAGMA user_version`); {
	case db.err != nil:
	case id != applicationID || version < 1:
		db.fail(damage("it is not an mqtk session"))
	case version > FormatVersion:
		db.fail(exit.Store.Errorf("the session file %s has format version %d, and this mqtk reads up to %d", db.path, version, FormatVersion).
			WithHint("a newer mqtk wrote it; use that one, or another session name"))
	case size%max(1, db.number(`PRAGMA page_size`)) != 0:
		db.fail(damage("it is cut short"))
	case size < checkWholeBelow:
		db.query(`PRAGMA quick_check(1)`, func(row *sqlite3.Stmt) {
			if verdict := row.ColumnText(0); verdict != "ok" {
				db.fail(damage(strings.Join(strings.Fields(verdict), " ")))
			}
		})
	}
}

func (db *database) fail(err error) {
	if db.err == nil {
		db.err = err
	}
}

// run gives work the connection to itself.
func (db *database) run(work func()) (err error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	defer func() {
		if cause := recover(); cause != nil { // that is how the driver reports a lack of memory
			db.fail(fmt.Errorf("%v", cause))
		}
		err = failure(db.path, db.err)
	}()
	if db.err == nil {
		work()
	}
	return nil
}

// transact is run for work that is committed as one. After a failure, the
// database stays failed, and closing it rolls the transaction back.
func (db *database) transact(work func()) error {
	return db.run(func() {
		db.exec(`BEGIN IMMEDIATE`)
		work()
		db.exec(`COMMIT`)
	})
}

func (db *database) script(sql string) {
	if db.err == nil {
		db.err = db.conn.Exec(sql)
	}
}

// prepared returns the statement, or nil after an error.
func (db *database) prepared(sql string) *sqlite3.Stmt {
	stmt := db.statements[sql]
	if stmt == nil && db.err == nil {
		if stmt, _, db.err = db.conn.Prepare(sql); db.err == nil {
			db.statements[sql] = stmt
		}
	}
	if db.err != nil {
		return nil
	}
	return stmt
}

// query calls each for every row. An argument is an int64, bool, string or []byte.
func (db *database) query(sql string, each func(row *sqlite3.Stmt), args ...any) {
	stmt := db.prepared(sql)
	if stmt == nil {
		return
	}
	for i, arg := range args {
		switch arg := arg.(type) {
		case int64:
			db.fail(stmt.BindInt64(i+1, arg))
		case bool:
			db.fail(stmt.BindBool(i+1, arg))
		case string:
			db.fail(stmt.BindText(i+1, arg))
		case []byte:
			db.fail(stmt.BindBlob(i+1, notNull(arg)))
		default:
			db.fail(fmt.Errorf("argument %d of %q has no SQL type", i+1, sql))
		}
	}
	for db.err == nil && stmt.Step() {
		each(stmt)
	}
	db.fail(stmt.Err())
	db.fail(stmt.Reset())
}

// notNull keeps an empty blob from being bound as NULL.
func notNull(blob []byte) []byte {
	if blob == nil {
		return []byte{}
	}
	return blob
}

func (db *database) exec(sql string, args ...any) { db.query(sql, func(*sqlite3.Stmt) {}, args...) }

func (db *database) number(sql string) (n int64) {
	db.query(sql, func(row *sqlite3.Stmt) { n = row.ColumnInt64(0) })
	return n
}

// foldJournal makes the file whole by itself. Closing tries that too, but hides a failure.
func (db *database) foldJournal() error {
	return db.run(func() {
		if blocked := db.number(`PRAGMA wal_checkpoint(TRUNCATE)`); blocked != 0 {
			db.fail(sqlite3.BUSY)
		}
	})
}

// close gives the space of sent messages back, once that is most of the file.
func (db *database) close() error {
	err := db.run(func() {
		if free := db.number(`PRAGMA freelist_count`); db.writable && free > 16 && 2*free > db.number(`PRAGMA page_count`) {
			db.exec(`PRAGMA incremental_vacuum`)
		}
	})
	db.abandon()
	return err
}

// abandon closes the connection, which folds the journal into the file. After
// a failure it does not, since the file may be damaged or not ours to change.
func (db *database) abandon() {
	if db == nil {
		return
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.conn != nil {
		// What was committed is safe in the journal, even if this fails.
		for _, stmt := range db.statements {
			_ = stmt.Close()
		}
		_, _ = db.conn.Config(sqlite3.DBCONFIG_NO_CKPT_ON_CLOSE, db.err != nil)
		_ = db.conn.Close()
	}
	db.conn = nil
	db.fail(fs.ErrClosed)
}
