package mqtttest

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// Installed returns the path of a file of a broker or a library that Debian does not have.
// .ci/run puts those below the user's cache directory. It skips as [Tool] does.
func Installed(t testing.TB, relative string) string {
	t.Helper()
	return existing(t, InstalledPath(relative))
}

// InstalledPath is where [Installed] looks.
func InstalledPath(relative string) string {
	cache, _ := os.UserCacheDir() // without one, nothing is found
	return filepath.Join(cache, "mqtk-test", relative)
}

func existing(t testing.TB, path string) string {
	t.Helper()
	if _, err := os.Stat(path); err != nil {
		skip(t, fmt.Errorf("%s is missing (.ci/run installs it)", path))
	}
	return path
}

func skipIfShort(t testing.TB, broker string) {
	t.Helper()
	if testing.Short() {
		t.Skip(broker + " is slow to start")
	}
}
