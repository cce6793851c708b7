package store

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mqtk/internal/exit"
)

func TestCheckName(t *testing.T) {
	for _, name := range []string{"a", "plant-7_b", "v1.2", "two words", "größe", "a.db", "console", "com", strings.Repeat("n", 200)} {
		if err := CheckName(name); err != nil {
			t.Errorf("%q: %v", name, err)
		}
	}
	for _, name := range []string{
		"", strings.Repeat("n", 201), "a/b", `a\b`, "..", "a..b", ".hidden", "c:", "a*", "a?", `"a"`, "<a>", "a|b",
		"a\n", "a\x00", "\x1b[0m", "a\xff", "nul", "COM1", "aux.old",
	} {
		if CheckName(name) == nil {
			t.Errorf("%q was accepted", name)
		}
	}
}

func TestDefaultDir(t *testing.T) {
	base := t.TempDir()
	t.Setenv("XDG_STATE_HOME", base)
	dir, err := DefaultDir()
	equal(t, "error", err, nil)
	equal(t, "directory", dir, Dir(filepath.Join(base, "mqtk")))
	if runtime.GOOS != "linux" {
		return
	}
	t.Setenv("XDG_STATE_HOME", "relative")
	t.Setenv("HOME", base)
	dir, _ = DefaultDir()
	equal(t, "directory under HOME", dir, Dir(base+"/.local/state/mqtk"))
	t.Setenv("HOME", "")
	wantFailure(t, errorOf(DefaultDir()), exit.Usage, "no place to keep sessions")
}

func TestMissingListsTheSessions(t *testing.T) {
	t.Parallel()
	unmade := Dir(filepath.Join(t.TempDir(), "unmade"))
	wantFailure(t, errorOf(unmade.Read("x")), exit.Usage, `no session "x": there are none in `+unmade.sessions())
	equal(t, "reading made the directory", errors.Is(errorOf(os.Stat(string(unmade))), fs.ErrNotExist), true)

	p := newPlace(t)
	p.open()
	for _, name := range []string{"s-2.db", "a.db", "a.db-new", ".hidden.db", "notes.txt"} {
		p.write(filepath.Join(p.dir.sessions(), name), nil)
	}
	missing := exit.From(errorOf(p.dir.Read("x")))
	equal(t, "code", missing.Code, exit.Usage)
	equal(t, "text", missing.Error(), `no session "x"; the sessions are: a, s, s-2`)
}

func TestStateDirectoryMayHaveAnyName(t *testing.T) {
	t.Parallel()
	name := "a b+#c%41&mode=ro ü"
	if runtime.GOOS != "windows" {
		name += "?x"
	}
	p := emptyPlace(t, filepath.Join(t.TempDir(), name))
	p.createSample()
	p.wantSample(p.open())
}

func TestFileInPlaceOfTheStateDirectory(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	wantFailure(t, errorOf(Dir(p.path).Lock(t.Context(), "s", 0)), exit.Store, p.path)
}

func TestOnlyTheOwnerMayRead(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no file modes")
	}
	p := emptyPlace(t, filepath.Join(t.TempDir(), "state"))
	wantPrivate := func(files ...string) {
		t.Helper()
		equal(t, "files", p.files(), files)
		p.must(filepath.Walk(string(p.dir), func(path string, info fs.FileInfo, err error) error {
			if err == nil && info.Mode().Perm()&0o077 != 0 {
				t.Errorf("%s has mode %v", path, info.Mode())
			}
			return err
		}))
	}
	p.must(p.lock.Create(func(s *Session) error {
		defer wantPrivate("s.db-lock", "s.db-new", "s.db-new-shm", "s.db-new-wal")
		return identify(s)
	}))
	reader := p.read()
	wantPrivate("s.db", "s.db-lock", "s.db-shm", "s.db-wal")
	p.must(reader.Close())

	s := p.open()
	out, err := OpenOutput(filepath.Join(t.TempDir(), "out"), s, nil)
	p.must(err)
	p.must(out.Append([]byte("a\n"), nil))
	p.must(out.Close())
	wantPrivate("s.db", "s.db-lock", "s.db-shm", "s.db-tail", "s.db-wal")

	p.kill(s)
	p.must(p.lock.Remove())
	p.lock.Unlock()
	wantPrivate()
}

func TestLockIsWaitedFor(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		p := newPlace(t)
		equal(t, "in use", []bool{p.dir.InUse("s"), p.dir.InUse("other")}, []bool{true, false})
		start := time.Now()
		wantFailure(t, errorOf(p.dir.Lock(t.Context(), "s", 3*time.Second)), exit.Store, `session "s" is in use`, p.path)
		equal(t, "time waited", time.Since(start), 3*time.Second)

		ctx, cancel := context.WithCancelCause(t.Context())
		time.AfterFunc(time.Second, func() { cancel(exit.ErrInterrupted) })
		equal(t, "interrupted", errorOf(p.dir.Lock(ctx, "s", time.Hour)), error(exit.ErrInterrupted))

		other, err := p.dir.Lock(t.Context(), "other", 0)
		p.must(err)
		other.Unlock()

		time.AfterFunc(time.Second, p.lock.Unlock)
		next, err := p.dir.Lock(t.Context(), "s", time.Hour)
		p.must(err)
		equal(t, "in use by the next", p.dir.InUse("s"), true)
		next.Unlock()
		equal(t, "in use after that", p.dir.InUse("s"), false)
		equal(t, "files", p.files(), []string{"s.db", "s.db-lock"})
	})
}

func TestLockHoldsWhenItsFileWasRemovedMeanwhile(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		first, err := Dir(t.TempDir()).Lock(t.Context(), "s", 0)
		equal(t, "error", err, nil)
		time.AfterFunc(minLockWait/3, first.Unlock) // with no session, that removes the file
		p := emptyPlace(t, string(first.dir))
		wantFailure(t, errorOf(p.dir.Lock(t.Context(), "s", 0)), exit.Store, "is in use")
	})
}

func TestFailedCreateChangesNothing(t *testing.T) {
	t.Parallel()
	p := emptyPlace(t, t.TempDir())
	overfill := func(s *Session) error {
		p.fillDisk(s)
		s.Settings = []Setting{{"will-payload", strings.Repeat("x", 5*pageSize)}}
		return identify(s)
	}
	wantFailure(t, p.lock.Create(overfill), exit.Store, "the disk is full")
	equal(t, "files", p.files(), []string{"s.db-lock"})
	p.createSample()
	wantFailure(t, p.lock.Create(overfill), exit.Store, "the disk is full")
	p.wantSample(p.open())
}

func TestCreateThatStopsBeforeTheRenameKeepsTheOldOutbox(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	s := p.open()
	p.enqueue(s, message(1, "only in the journal"))
	p.kill(s)
	// The tail is the last file to go before the rename, and this one cannot be removed.
	obstacle := p.path + tailSuffix
	p.must(os.MkdirAll(filepath.Join(obstacle, "inside"), 0o700))
	wantFailure(t, p.lock.Create(identify), exit.Store, obstacle)
	p.must(os.RemoveAll(obstacle))
	equal(t, "outbox", p.payloads(p.open().Messages), []string{"only in the journal"})
}

func TestCreateIgnoresLeftovers(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	s := p.open()
	p.enqueue(s, numbered(1, 9)...)
	p.kill(s)
	p.must(os.Remove(p.path))
	p.write(p.path+"-new", []byte("half a draft"))
	p.createSample()
	p.wantSample(p.open())
}

// Closing makes a checkpoint only if it can, and says nothing if it cannot, as on a full disk.
func TestCreateDoesNotCountOnClosingToMakeTheCheckpoint(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("Windows cannot rename a file that is open")
	}
	p := emptyPlace(t, t.TempDir())
	p.must(p.lock.Create(func(s *Session) error {
		obstacle, err := openDatabase(s.Path(), true)
		p.must(err)
		t.Cleanup(obstacle.abandon)
		return identify(s)
	}))
	moved := emptyPlace(t, t.TempDir())
	moved.write(moved.path, p.bytes(p.path))
	equal(t, "client id", moved.open().ClientID, "c")
}
