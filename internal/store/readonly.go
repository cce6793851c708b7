package store

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// mayWrite reports whether SQLite can have the file and its journal open for writing, as even its readers do.
func mayWrite(path string) bool {
	info, err := os.Stat(path)
	if err != nil || info.Mode().Perm()&0o200 == 0 {
		return false
	}
	// The file itself is not opened, since closing it would drop this process's locks on some systems.
	journal, err := os.OpenFile(path+walSuffix, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return false
	}
	return journal.Close() == nil
}

// connectReadOnly is for a place where nothing can be written. SQLite reads
// a journal only where it can write an index beside it, so that takes a copy.
func connectReadOnly(path string) (*database, error) {
	if journal, err := os.Stat(path + walSuffix); err == nil && journal.Size() > 0 {
		return connectCopy(path)
	}
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, failure(path, err)
	}
	db := &database{connection: &connection{path: path}}
	return db, db.connect(absolute, "immutable=1")
}

// connectCopy opens a copy of a session's file and its journal.
func connectCopy(path string) (*database, error) {
	scratch, err := os.MkdirTemp("", "mqtk-")
	if err != nil {
		return nil, failure(path, err)
	}
	db := &database{connection: &connection{path: path, scratch: scratch}}
	for _, suffix := range []string{"", walSuffix} {
		err := copyFile(db.copyPath()+suffix, path+suffix)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return db, failure(path+suffix, err)
		}
	}
	return db, db.connect(db.copyPath(), "mode=rw")
}

func (db *database) copyPath() string { return filepath.Join(db.scratch, "copy.db") }

func copyFile(to, from string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return cmp.Or(err, target.Close())
}
