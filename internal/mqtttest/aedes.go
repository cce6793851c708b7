package mqtttest

import (
	"os/exec"
	"regexp"
	"strconv"
	"testing"
	"time"
)

var aedesReady = regexp.MustCompile(`server listening on`)

// StartAedes runs aedes for the length of a test, and returns its address on loopback.
// It skips as [Tool] does, and under -short.
func StartAedes(t testing.TB) (addr string) {
	t.Helper()
	skipIfShort(t, "aedes")
	node := Tool(t, "node")
	script := Installed(t, "aedes/node_modules/.bin/aedes")
	home := t.TempDir()
	aedes := &daemon{name: "aedes", ready: aedesReady, bootTime: time.Minute}
	aedes.killAfter(t)
	must(t, onFreePorts(1, func(ports []int) error {
		addr = loopback(ports[0])
		cmd := exec.Command(node, script, "start", "--verbose", "--host", "127.0.0.1", "--port", strconv.Itoa(ports[0]))
		cmd.Dir = home
		return aedes.launch(cmd)
	}))
	return addr
}
