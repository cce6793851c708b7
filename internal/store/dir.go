// Package store keeps sessions on disk, each in an SQLite file of its own.
// Every error it returns is an [*exit.Error] that names the file and the way out.
package store

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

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
	lockSuffix  = "-lock"
	queueSuffix = "-queue"
	tailSuffix  = "-tail"
	walSuffix   = "-wal"
	shmSuffix   = "-shm"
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

// syncDirectory makes a new file's name durable, on the systems that can.
func syncDirectory(path string) {
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync()
		_ = dir.Close()
	}
}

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
	return s, nil
}
