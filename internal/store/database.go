package store

import (
	"context"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/ncruces/go-sqlite3"
)

// sqliteMemory is small because SQLite reserves its whole limit as address space, which ulimit -v counts.
const sqliteMemory = 32 << 20

// busyWait is for the commits and checkpoints of other processes, which never wait for the network.
const busyWait = 30 * time.Second

// database is one SQLite connection. Inside [database.run], the first error
// sticks and makes later calls do nothing, so that callers check once.
type database struct {
	*connection
	// prefix is put before the name of each table, for a bridge's destination.
	prefix string
}

type statementKey struct{ prefix, sql string }

// connection is what both ends of a bridge share.
type connection struct {
	isBridge     bool
	settingAside sync.Mutex
	path         string
	writable     bool
	identity     fs.FileInfo
	version      int64  // of the format
	scratch      string // a directory of copies, to be removed at the end

	mu         sync.Mutex
	conn       *sqlite3.Conn
	statements map[statementKey]*sqlite3.Stmt
	err        error
}

func connectDatabase(path string, write bool) (*database, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, failure(path, err)
	}

	// SQLite would create the journal files readable by everyone, so they are created first.
	// The modeof parameter gives the same mode to a journal that SQLite creates later.
	for _, suffix := range []string{walSuffix, shmSuffix} {
		_ = createPrivate(path + suffix) // the file may exist, and SQLite reports any other trouble
	}
	db := &database{connection: &connection{path: path, writable: write}}
	return db, db.connect(absolute, "mode=rw&modeof="+strings.ReplaceAll(url.QueryEscape(absolute), "+", "%20"))
}

// connect opens the file at an absolute path, with the parameters of an SQLite URI.
func (db *database) connect(absolute, parameters string) error {
	uri := url.URL{Scheme: "file", OmitHost: true, Path: filepath.ToSlash(absolute), RawQuery: parameters}
	db.statements = map[statementKey]*sqlite3.Stmt{}
	return db.run(func() {
		db.conn, db.err = sqlite3.OpenContext(sqlite3.WithMaxMemory(context.Background(), sqliteMemory), uri.String())
		if db.err == nil {
			db.err = db.conn.BusyTimeout(busyWait)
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

// fail records err, unless an earlier error is recorded.
func (db *database) fail(err error) {
	if db.err == nil {
		db.err = err
	}
}

// run calls work with the connection locked, and returns the first error that work recorded.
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

// transact runs work in a transaction. After a failure, the database
// stays failed, and closing it rolls the transaction back.
func (db *database) transact(work func()) error {
	return db.run(func() {
		db.exec(`BEGIN IMMEDIATE`)
		work()
		db.exec(`COMMIT`)
	})
}

// execScript runs several statements that take no arguments.
func (db *database) execScript(sql string) {
	if db.err == nil {
		db.err = db.conn.Exec(sql)
	}
}

// prepared returns the statement, which is compiled on its first use. It returns nil after an error.
func (db *database) prepared(sql string) *sqlite3.Stmt {
	if db.err != nil {
		return nil
	}
	key := statementKey{db.prefix, sql}
	if stmt := db.statements[key]; stmt != nil {
		return stmt
	}

	stmt, _, err := db.conn.Prepare(db.withPrefix(sql))
	if err != nil {
		db.fail(err)
		return nil
	}
	db.statements[key] = stmt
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

// queryInt returns the one number that a query gives.
func (db *database) queryInt(sql string) (n int64) {
	db.query(sql, func(row *sqlite3.Stmt) { n = row.ColumnInt64(0) })
	return n
}

// checkpoint copies the journal into the file, which is then complete without it.
// Closing tries that too, but hides a failure.
func (db *database) checkpoint() error {
	return db.run(func() {
		if blocked := db.queryInt(`PRAGMA wal_checkpoint(TRUNCATE)`); blocked != 0 {
			db.fail(sqlite3.BUSY)
		}
	})
}

// close gives the space of sent messages back to the system, once that is most of the file.
func (db *database) close() error {
	const fewPages = 16
	err := db.run(func() {
		freePages := db.queryInt(`PRAGMA freelist_count`)
		if db.writable && freePages > fewPages && 2*freePages > db.queryInt(`PRAGMA page_count`) {
			db.exec(`PRAGMA incremental_vacuum`)
		}
	})
	db.abandon()
	return err
}

// abandon closes the connection, which makes a checkpoint. After a failure it
// makes none, since the file may be damaged or not ours to change.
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
	if db.scratch != "" {
		_ = os.RemoveAll(db.scratch) // it is among the system's temporary files
	}
	db.conn = nil
	db.fail(fs.ErrClosed)
}
