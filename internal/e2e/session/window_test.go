package session_test

import (
	"path/filepath"
	"testing"

	"mqtk/internal/e2e"
)

func TestOnlyAnExactLogAsksForTheWideWindow(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		qos, filter string
		toFile      bool
		want        string
	}{
		"QoS 2 into a file":     {"2", "a", true, "4096"},
		"QoS 2 to stdout":       {"2", "a", false, "1024"},
		"QoS 1 into a file":     {"1", "a", true, "1024"},
		"a shared subscription": {"2", "$share/loggers/a", true, "1024"},
	} {
		e2e.Parallel(t, name, func(t *testing.T) {
			sh, _ := e2e.ThroughProxy(t)
			sh.Mqtk("sub", "--session", "s", "-V", "5", "-q", c.qos, "-t", c.filter, "-E").Succeeds()

			args := []string{"sub", "--session", "s", "-d"}
			if c.toFile {
				args = append(args, "--output", filepath.Join(sh.Home, "log"))
			}
			sh.Mqtk(args...).Start().Stderr.Await(`-> CONNECT .* receive_maximum=` + c.want + `\b`)
		})
	}
}
