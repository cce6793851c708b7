package session

import (
	"context"
	"fmt"

	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/store"
)

// remove does the broker's side first, since the file is the only record of where that is.
func (f *family) remove(ctx context.Context, use connect.Use) error {
	opts, stored, err := f.Options(ctx, use)
	if err != nil {
		return err
	}
	defer stored.Close()
	if err := f.checkAllSent(stored.Session); err != nil {
		return err
	}
	if twin := f.twinOf(stored.Session); twin != "" && !f.force {
		return exit.Usage.Errorf("session %q has the same broker and client id, and would lose its queue too", twin).
			WithHint("--local removes this copy alone")
	}
	err = client.Discard(ctx, opts)
	if err == nil && stored.To != nil {
		err = client.Discard(ctx, stored.ToOptions)
	}
	if err != nil {
		failure := explain.Failure(err)
		if failure.Code == exit.Unreachable {
			failure.Hint = "--local removes the stored side alone"
		}
		return failure.Code.Errorf("%w; session %q is kept", failure.Err, f.Name).WithHint(failure.Hint)
	}
	_ = stored.Session.Close() // its content no longer matters
	if err := stored.Lock.Remove(); err != nil {
		return err
	}
	f.streams.Note(fmt.Sprintf("removed session %q, here and on %s", f.Name, stored.Broker))
	return nil
}

// twinOf names another session that shares the broker's side of s, if there is one.
func (f *family) twinOf(s *store.Session) string {
	dir, _ := f.Dir() // s was found in it
	names, _ := dir.List()
	for _, name := range names {
		if other, err := dir.Read(name); err == nil {
			_ = other.Close()
			if name != s.Name && other.Broker == s.Broker && other.ClientID == s.ClientID {
				return name
			}
		}
	}
	return ""
}

func (f *family) removeLocal(ctx context.Context, dir store.Dir) error {
	lock, err := dir.LockAlone(ctx, f.Name, f.LockWait)
	if err != nil {
		return err
	}
	defer lock.Unlock()
	if !f.force {
		s, err := dir.Read(f.Name)
		if err != nil {
			return err
		}
		err = f.checkAllSent(s)
		_ = s.Close()
		if err != nil {
			return err
		}
	}
	if err := lock.Remove(); err != nil {
		return err
	}
	f.streams.Note(fmt.Sprintf("removed session %q here; the broker keeps its side, if it has one", f.Name))
	return nil
}

func (f *family) checkAllSent(s *store.Session) error {
	if f.force {
		return nil
	}
	var unsent int64
	for _, end := range s.Ends() {
		n, err := end.Unsent()
		if err != nil {
			return err
		}
		unsent += n
	}
	if unsent == 0 {
		return nil
	}
	return exit.Usage.Errorf("session %q still has %s", f.Name, output.Count(unsent, "unsent message")).
		WithHint("send them with: mqtk session flush " + f.Name + "; or discard them with --force")
}
