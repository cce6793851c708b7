package store

import (
	"errors"
	"strings"
	"syscall"

	"github.com/ncruces/go-sqlite3"

	"mqtk/internal/exit"
)

// damage is content that no mqtk wrote.
type damage string

func (d damage) Error() string { return string(d) }

// failure turns an error of SQLite or of the system into one that names the file and the way out.
func failure(path string, err error) error {
	if !needsExplaining(err) {
		return err
	}

	err = exit.WithoutPath(err)
	cause := strings.TrimPrefix(err.Error(), "sqlite3: ")
	_, damaged := errors.AsType[damage](err)
	switch {
	case damaged, errors.Is(err, sqlite3.CORRUPT), errors.Is(err, sqlite3.NOTADB), errors.Is(err, sqlite3.ERROR):
		return exit.Store.Errorf("the session file %s is damaged: %s", path, cause).
			WithHint("it was left as it is; mqtk session export --salvage reads what it can; then move it away, with any -wal and -shm file beside it, and restore a copy or start again")
	case errors.Is(err, sqlite3.FULL), errors.Is(err, syscall.ENOSPC):
		return exit.Store.Errorf("cannot write %s: the disk is full", path).
			WithHint("free some space and run again; nothing was acknowledged that is not saved")
	}
	return exit.Store.Errorf("cannot use %s: %s", path, cause).
		WithHint("check its permissions and the free space, or name another place with --state-dir")
}

// needsExplaining reports whether err is an error that has no exit code yet.
func needsExplaining(err error) bool {
	_, explained := errors.AsType[*exit.Error](err)
	return err != nil && !explained
}
