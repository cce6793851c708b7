package mqtttest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// waitLimit bounds every wait for a real process or connection. It is long,
// because only a test that fails ever sees it run out.
const waitLimit = 30 * time.Second

// Tool returns the path of a program. Without the program the test is skipped,
// or fails if MQTK_TEST_NO_SKIP is 1.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := FindTool(name)
	if err != nil {
		skip(t, err)
	}
	return path
}

// FindTool looks for a program on PATH and in /usr/sbin. Its error says what to install.
func FindTool(name string) (string, error) {
	for _, candidate := range []string{name, filepath.Join("/usr/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not installed (on Debian: apt-get install %s)", name, debianPackage(name))
}

func debianPackage(program string) string {
	switch program {
	case "mosquitto_pub", "mosquitto_sub", "mosquitto_rr":
		return "mosquitto-clients"
	case "mosquitto_passwd", "mosquitto_ctrl":
		return "mosquitto"
	case "epmd":
		return "erlang-base"
	}
	return program
}

func skip(t testing.TB, reason error) {
	t.Helper()
	if os.Getenv("MQTK_TEST_NO_SKIP") == "1" {
		t.Fatalf("%v, and MQTK_TEST_NO_SKIP=1 forbids skipping", reason)
	}
	t.Skip(reason)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
