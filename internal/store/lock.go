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
}

const (
	lockPollInterval = 5 * time.Millisecond
	// minLockWait is longer than the moment for which another process's [Dir.InUse] holds the lock.
	minLockWait = 200 * time.Millisecond
)

// Lock waits up to wait for the session, which need not exist yet.
func (d Dir) Lock(ctx context.Context, name string, wait time.Duration) (*Lock, error) {
	if err := os.MkdirAll(d.sessions(), 0o700); err != nil {
		return nil, failure(d.sessions(), err)
	}
	waiting, cancel := context.WithTimeout(ctx, max(wait, minLockWait))
	defer cancel()
	for {
		file := flock.New(d.Path(name) + lockSuffix)
		_, err := file.TryLockContext(waiting, lockPollInterval)
		switch {
		case err == nil && isStillNamed(file):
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

// isStillNamed reports whether the path still leads to the locked file.
// The last holder may have removed the file while we waited.
func isStillNamed(file *flock.Flock) bool {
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

// InUse reports whether a process holds the session's lock.
func (d Dir) InUse(name string) bool {
	probe := flock.New(d.Path(name)+lockSuffix, flock.SetFlag(os.O_RDONLY))
	defer probe.Close()
	free, err := probe.TryRLock()
	return err == nil && !free
}

// Open opens the session for use.
func (l *Lock) Open() (*Session, error) { return l.dir.open(l.name, true) }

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
