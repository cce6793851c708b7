package store

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"time"

	"github.com/gofrs/flock"

	"mqtk/internal/exit"
)

// Lock is the right to change one session. The system frees it when the process dies.
type Lock struct {
	dir  Dir
	name string
	file *flock.Flock
	// queueing is held by [Dir.LockAlone], to keep out the processes that only add to the outbox.
	queueing *flock.Flock
}

const (
	lockPollInterval = 5 * time.Millisecond
	// minLockWait is longer than the moment for which another process's [Dir.InUse] holds the lock.
	minLockWait = 200 * time.Millisecond
)

// ErrInUse is a session whose lock another process holds.
var ErrInUse = errors.New("in use by another process")

// Lock waits up to wait for the session, which need not exist yet.
func (d Dir) Lock(ctx context.Context, name string, wait time.Duration) (*Lock, error) {
	file, err := d.lockFile(ctx, name, lockSuffix, wait, (*flock.Flock).TryLockContext)
	if err != nil {
		return nil, err
	}
	return &Lock{dir: d, name: name, file: file}, nil
}

// LockAlone is [Dir.Lock] for removing or replacing the session, when nobody may add to its outbox either.
func (d Dir) LockAlone(ctx context.Context, name string, wait time.Duration) (*Lock, error) {
	lock, err := d.Lock(ctx, name, wait)
	if err != nil {
		return nil, err
	}
	lock.queueing, err = d.lockFile(ctx, name, queueSuffix, wait, (*flock.Flock).TryLockContext)
	if err != nil {
		lock.Unlock()
		return nil, err
	}
	return lock, nil
}

// locking is a way to take a lock: shared or exclusive.
type locking func(file *flock.Flock, ctx context.Context, pollInterval time.Duration) (bool, error)

func (d Dir) lockFile(ctx context.Context, name, suffix string, wait time.Duration, take locking) (*flock.Flock, error) {
	if err := os.MkdirAll(d.sessions(), 0o700); err != nil {
		return nil, failure(d.sessions(), err)
	}
	waiting, cancel := context.WithTimeout(ctx, max(wait, minLockWait))
	defer cancel()
	for {
		file := flock.New(d.Path(name) + suffix)
		_, err := take(file, waiting, lockPollInterval)
		switch {
		case err == nil && isStillNamed(file):
			return file, nil
		case err == nil:
			_ = file.Close()
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case waiting.Err() != nil:
			return nil, exit.Store.Errorf("session %q is %w (%s)", name, ErrInUse, d.Path(name)).
				WithHint("stop that one, wait for it with --lock-wait, or use another session name")
		default:
			return nil, failure(file.Path(), err)
		}
	}
}

// OpenForQueue opens a session that another process has locked. Until its own process has the
// lock and has called [Session.Refresh], only [Session.Queue] may change it.
// ok is false for a session that is not made or migrated yet.
func (d Dir) OpenForQueue(ctx context.Context, name string, wait time.Duration) (s *Session, ok bool, err error) {
	queueing, err := d.lockFile(ctx, name, queueSuffix, wait, (*flock.Flock).TryRLockContext)
	if err != nil {
		return nil, false, err
	}
	if !d.Exists(name) {
		return nil, false, queueing.Close()
	}
	s, err = d.open(name, true)
	if err != nil {
		_ = queueing.Close()
		return nil, false, err
	}
	s.queueing = queueing
	if s.db.version != FormatVersion { // an older mqtk may be using it
		return nil, false, s.Close()
	}
	return s, true, nil
}

// isStillNamed reports whether the path still leads to the locked file.
// The last holder may have removed the file while we waited.
func isStillNamed(file *flock.Flock) bool {
	held, heldErr := file.Stat()
	named, namedErr := os.Stat(file.Path())
	return heldErr == nil && namedErr == nil && os.SameFile(held, named)
}

// Unlock frees the session.
func (l *Lock) Unlock() {
	if l.queueing != nil {
		_ = os.Remove(l.queueing.Path()) // whoever waits for it finds that, and makes another
		_ = l.queueing.Close()
	}
	if !l.dir.Exists(l.name) {
		_ = os.Remove(l.file.Path()) // a leftover does no harm
	}
	_ = l.file.Close()
}

// InUse reports whether a process holds the session's lock.
func (d Dir) InUse(name string) bool {
	probe := flock.New(d.Path(name)+lockSuffix, flock.SetFlag(os.O_RDONLY))
	defer probe.Close()
	free, err := probe.TryRLock()
	return err == nil && !free
}

// Open opens the session for use, and migrates one of an older format.
func (l *Lock) Open() (*Session, error) {
	s, err := l.dir.open(l.name, true)
	if err != nil {
		return nil, err
	}
	if err := s.migrate(); err != nil {
		s.db.abandon()
		return nil, err
	}
	s.tail = readTail(s.tailPath(), s.batches)
	s.removeSettledTail()
	return s, nil
}

// Create makes a session from what fill saves into it, and replaces any session of that
// name. The file appears whole or not at all, so an empty file is always damage.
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
	if err := cmp.Or(fill(s), db.checkpoint(), s.Close()); err != nil {
		return err
	}

	// The old journal has to go, or SQLite would play it into the new file. Opening and closing the
	// old session first copies the journal into it, so that a crash before the rename loses nothing.
	if old, err := openDatabase(path, true); err == nil {
		old.abandon()
	}
	if err := removeSuffixed(path, walSuffix, shmSuffix, tailSuffix); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		return failure(path, err)
	}
	syncDirectory(path)
	return nil
}

// Remove deletes the session's files. Close the session first.
func (l *Lock) Remove() error { return removeFiles(l.dir.Path(l.name)) }

// removeFiles deletes a session's file and those beside it, except for the lock.
func removeFiles(path string) error {
	return removeSuffixed(path, "", walSuffix, shmSuffix, tailSuffix)
}

func removeSuffixed(path string, suffixes ...string) error {
	for _, suffix := range suffixes {
		if err := os.Remove(path + suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return failure(path+suffix, err)
		}
	}
	return nil
}
