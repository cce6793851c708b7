// Package store keeps sessions on disk, each in an SQLite file of its own.
// Every error it returns is an [*exit.Error] that names the file and the way out.
package store

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/gofrs/flock"

	"mqtk/internal/exit"
)

// Dir is a state directory. Its sessions are sessions/NAME.db.
type Dir string

// DefaultDir is $XDG_STATE_HOME/mqtk, or the system's equivalent.
func DefaultDir() (Dir, error) {
	base := os.Getenv("XDG_STATE_HOME")
	var err error
	switch {
	case filepath.IsAbs(base):
	case runtime.GOOS == "windows":
		base, err = os.UserCacheDir() // %LocalAppData%
	case runtime.GOOS == "darwin":
		base, err = os.UserConfigDir() // Application Support
	default:
		base, err = os.UserHomeDir()
		base = filepath.Join(base, ".local", "state")
	}
	if err != nil {
		return "", exit.Usage.Errorf("no place to keep sessions: %w", err).WithHint("name one with --state-dir")
	}
	return Dir(filepath.Join(base, "mqtk")), nil
}

var deviceName = regexp.MustCompile(`(?i)^(con|prn|aux|nul|com\d|lpt\d)(\.|$)`)

// CheckName says why name cannot be a session's. The rules are those of every
// system together, so that a session can move between them.
func CheckName(name string) error {
	switch {
	case name == "" || len(name) > 200:
		return errors.New("a session name has 1 to 200 bytes")
	case strings.ContainsAny(name, `/\`) || strings.Contains(name, "..") || name[0] == '.':
		return errors.New("a session name is not a path: no / or \\, no .., and no dot in front")
	case strings.ContainsAny(name, `:*?"<>|`) || strings.ContainsFunc(name, unicode.IsControl):
		return errors.New(`a session name has no control character and none of :*?"<>|`)
	case !utf8.ValidString(name):
		return errors.New("a session name is UTF-8")
	case deviceName.MatchString(name):
		return errors.New("a session name is not what Windows calls a device, such as con, aux or com1")
	}
	return nil
}

func (d Dir) sessions() string { return filepath.Join(string(d), "sessions") }

// Path is the file of a session.
func (d Dir) Path(name string) string { return filepath.Join(d.sessions(), name+".db") }

// The files beside a session's own.
const (
	lockSuffix = "-lock"
	tailSuffix = "-tail"
	walSuffix  = "-wal"
	shmSuffix  = "-shm"
)

// List returns the names of the sessions, sorted.
func (d Dir) List() ([]string, error) {
	entries, err := os.ReadDir(d.sessions())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, failure(d.sessions(), err)
	}
	var names []string
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), ".db"); ok && CheckName(name) == nil {
			names = append(names, name)
		}
	}
	slices.Sort(names) // the files sort differently, as "a-2.db" comes before "a.db"
	return names, nil
}

// Exists reports whether there is a file for the session, sound or not.
func (d Dir) Exists(name string) bool {
	_, err := os.Lstat(d.Path(name))
	return !errors.Is(err, fs.ErrNotExist)
}

// Missing is the error for a session that does not exist. It lists those that do.
func (d Dir) Missing(name string) *exit.Error {
	names, _ := d.List()
	if len(names) == 0 {
		return exit.Usage.Errorf("no session %q: there are none in %s", name, d.sessions()).
			WithHint("make one with: mqtk sub --session NAME -t FILTER -q 1 -E")
	}
	return exit.Usage.Errorf("no session %q; the sessions are: %s", name, strings.Join(names, ", "))
}

// InUse reports whether a process holds the session's lock.
func (d Dir) InUse(name string) bool {
	probe := flock.New(d.Path(name)+lockSuffix, flock.SetFlag(os.O_RDONLY))
	defer probe.Close()
	free, err := probe.TryRLock()
	return err == nil && !free
}

// Lock is the right to change one session. The system frees it when the process dies.
type Lock struct {
	dir  Dir
	name string
	file *flock.Flock
}

const (
	lockPoll = 5 * time.Millisecond
	// leastLockWait outlasts another process's [Dir.InUse].
	leastLockWait = 200 * time.Millisecond
)

// Lock waits up to wait for the session, which need not exist yet.
func (d Dir) Lock(ctx context.Context, name string, wait time.Duration) (*Lock, error) {
	if err := os.MkdirAll(d.sessions(), 0o700); err != nil {
		return nil, failure(d.sessions(), err)
	}
	waiting, cancel := context.WithTimeout(ctx, max(wait, leastLockWait))
	defer cancel()
	for {
		file := flock.New(d.Path(name) + lockSuffix)
		_, err := file.TryLockContext(waiting, lockPoll)
		switch {
		case err == nil && stillThere(file):
			return &Lock{d, name, file}, nil
		case err == nil:
			_ = file.Close()
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case waiting.Err() != nil:
			return nil, exit.Store.Errorf("session %q is in use by another process (%s)", name, d.Path(name)).
				WithHint("stop that one, wait for it with --lock-wait, or use another session name")
		default:
			return nil, failure(file.Path(), err)
		}
	}
}

// stillThere is false for a lock file that its last holder removed while we waited.
func stillThere(file *flock.Flock) bool {
	held, heldErr := file.Stat()
	named, namedErr := os.Stat(file.Path())
	return heldErr == nil && namedErr == nil && os.SameFile(held, named)
}

// Unlock frees the session.
func (l *Lock) Unlock() {
	if !l.dir.Exists(l.name) {
		_ = os.Remove(l.file.Path()) // a leftover does no harm
	}
	_ = l.file.Close()
}

// Remove deletes the session's files. Close the session first.
func (l *Lock) Remove() error { return removeFiles(l.dir.Path(l.name)) }

func removeFiles(path string) error { return remove(path, "", walSuffix, shmSuffix, tailSuffix) }

func remove(path string, suffixes ...string) error {
	for _, suffix := range suffixes {
		if err := os.Remove(path + suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return failure(path+suffix, err)
		}
	}
	return nil
}

// Create makes the session with what fill saves into it, replacing any that
// exists. It appears whole or not at all, so an empty file is always damage.
func (l *Lock) Create(fill func(*Session) error) error {
	path := l.dir.Path(l.name)
	draft := path + "-new"
	if err := removeFiles(draft); err != nil {
		return err
	}
	defer removeFiles(draft) //nolint:errcheck // the next Create tries again
	db, err := createDatabase(draft)
	if err != nil {
		return err
	}
	s := &Session{Name: l.name, db: db}
	if err := cmp.Or(fill(s), db.foldJournal(), s.Close()); err != nil {
		return err
	}
	// The old journal would be played into this file. Without it, the old file must be whole until the rename.
	if old, err := openDatabase(path, true); err == nil {
		old.abandon()
	}
	if err := remove(path, walSuffix, shmSuffix, tailSuffix); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		return failure(path, err)
	}
	syncDirectory(path)
	return nil
}

// syncDirectory makes a new file's name durable, on the systems that can.
func syncDirectory(path string) {
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync()
		_ = dir.Close()
	}
}

// Open opens the session for use.
func (l *Lock) Open() (*Session, error) { return l.dir.open(l.name, true) }

// Read opens the session as it is at this moment, for reading only. It takes no lock.
func (d Dir) Read(name string) (*Session, error) { return d.open(name, false) }

func (d Dir) open(name string, write bool) (*Session, error) {
	if !d.Exists(name) {
		return nil, d.Missing(name)
	}
	db, err := openDatabase(d.Path(name), write)
	if err != nil {
		return nil, err
	}
	s := &Session{Name: name, db: db}
	if err := db.run(s.read); err != nil {
		db.abandon()
		return nil, err
	}
	if write {
		s.tail = readTail(d.Path(name)+tailSuffix, s.batches)
	}
	return s, nil
}
