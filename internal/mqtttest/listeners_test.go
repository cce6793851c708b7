//go:build linux

package mqtttest

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestListenersStayOnLoopback(t *testing.T) {
	t.Parallel()
	ss := Tool(t, "ss")
	l := StartListeners(t)
	out, err := exec.Command(ss, "-Hltnp").Output()
	must(t, err)
	var got []string
	for line := range strings.Lines(string(out)) {
		if strings.Contains(line, fmt.Sprintf("pid=%d,", l.process.Pid)) {
			got = append(got, strings.Fields(line)[3])
		}
	}
	want := strings.Fields(strings.Join([]string{l.Addr, l.TLS, l.MutualTLS, l.WebSocket, l.SecureWebSocket, l.IPv6}, " "))
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Fatalf("mosquitto listens on %v, want %v", got, want)
	}
}
