package connect

import (
	"context"
	"errors"
	"time"

	"mqtk/internal/store"
)

// open opens the session and calls update once. What that changes is saved if this process has the lock.
func (s *Sessions) open(ctx context.Context, use *Use, update func(*store.Session) error) (*Stored, error) {
	dir, err := s.Dir()
	if err != nil {
		return nil, err
	}
	if !use.Create && !dir.Exists(s.Name) {
		return nil, dir.Missing(s.Name)
	}

	stored := &Stored{dir: dir, streams: use.Streams}
	switch {
	case use.Queue:
		err = s.lockOrJoin(ctx, stored)
	case use.Remove:
		stored.Lock, err = dir.LockAlone(ctx, s.Name, s.LockWait)
	default:
		stored.Lock, err = dir.Lock(ctx, s.Name, s.LockWait)
	}
	if err != nil {
		return nil, err
	}

	if stored.Lock == nil {
		err = update(stored.Session)
	} else {
		stored.Session, err = openLocked(stored.Lock, use.Create && !dir.Exists(s.Name), update)
	}
	if err != nil {
		stored.Close()
		return nil, err
	}
	return stored, nil
}

// lockOrJoin gives stored the lock, or else the session that another process has locked.
func (s *Sessions) lockOrJoin(ctx context.Context, stored *Stored) error {
	for start := time.Now(); ; {
		lock, lockErr := stored.dir.Lock(ctx, s.Name, 0)
		if !errors.Is(lockErr, store.ErrInUse) {
			stored.Lock = lock
			return lockErr
		}
		session, ok, err := stored.dir.OpenForQueue(ctx, s.Name, s.LockWait)
		if ok || err != nil {
			stored.Session = session
			return err
		}
		if time.Since(start) >= max(s.LockWait, creationWait) {
			return lockErr
		}
	}
}

// creationWait is the least time that another process gets to make or migrate the session.
const creationWait = 2 * time.Second

// openLocked makes a new session only if update succeeds. It may return the session beside an error.
func openLocked(lock *store.Lock, create bool, update func(*store.Session) error) (*store.Session, error) {
	updateAndSave := func(session *store.Session) error {
		if err := update(session); err != nil {
			return err
		}
		return session.Save()
	}
	if create {
		if err := lock.Create(updateAndSave); err != nil {
			return nil, err
		}
		return lock.Open()
	}

	session, err := lock.Open()
	if err != nil {
		return nil, err
	}
	return session, updateAndSave(session)
}
