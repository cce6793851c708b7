package compat_test

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/e2e"
)

var released = flag.String("record", "", "record the fixtures with the mqtk at this absolute path")

func TestMain(m *testing.M) { e2e.Main(m) }

func recording() bool { return *released != "" }

// underTest has the shell run the released program while fixtures are recorded.
func underTest(sh *e2e.Shell) *e2e.Shell {
	if recording() {
		sh.Program = *released
	}
	return sh
}

// onSandbox returns a shell with a broker of its own, and with copies of the stored files in its home.
func onSandbox(t *testing.T) *e2e.Shell {
	t.Helper()
	sh, _ := e2e.OnSandbox(t)
	e2e.Must(t, os.CopyFS(sh.Home, os.DirFS(filepath.Join("testdata", "files"))))
	return underTest(sh)
}

// mqtk prepares a command line, which is split at its spaces, to run in the shell's home.
func mqtk(sh *e2e.Shell, line string) *e2e.Process {
	return sh.Mqtk(strings.Fields(line)...).InDirectory(sh.Home)
}

func writeFixture(t *testing.T, name, content string) {
	t.Helper()
	path := filepath.Join("testdata", name)
	e2e.Must(t, os.MkdirAll(filepath.Dir(path), 0o777))
	e2e.Must(t, os.WriteFile(path, []byte(content), 0o666))
}

// recorded returns a fixture. While recording, it first replaces the fixture with current.
func recorded(t *testing.T, name, current string) string {
	t.Helper()
	if recording() {
		writeFixture(t, name, current)
	}
	content := e2e.ReadFile(t, filepath.Join("testdata", name))
	if strings.TrimSpace(content) == "" {
		t.Fatalf("%s is empty, and so would prove nothing", name)
	}
	return content
}

// keepsEveryLine wants each line of the fixture among the current ones.
func keepsEveryLine(t *testing.T, name string, current []string) {
	t.Helper()
	for line := range strings.Lines(recorded(t, name, strings.Join(current, "\n")+"\n")) {
		line = strings.TrimSpace(line)
		if !slices.Contains(current, line) {
			t.Errorf("gone from %s: %s", name, line)
		}
	}
}
