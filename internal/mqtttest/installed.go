package mqtttest

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// installed returns the path of a file of a broker that Debian does not have.
// .ci/run puts those below the user's cache directory. It skips as [Tool] does.
func installed(t testing.TB, relative string) string {
	t.Helper()
	cache, err := os.UserCacheDir()
	must(t, err)
	return existing(t, filepath.Join(cache, "mqtk-test", relative))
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
