//go:build unix

package session_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestTwentyJobsQueueWhileOneWaitsForTheBroker(t *testing.T) {
	t.Parallel()
	mosquitto := mqtttest.StartMosquitto(t)
	watching := mqtttest.StartProxy(t, mosquitto.Addr)
	sub := e2e.NewShell(t, watching.Addr).Mqtk("sub", "-q", "2", "t", "-C", "21").Subscribed(watching)
	proxy := mqtttest.StartProxy(t, mosquitto.Addr)
	sh := e2e.NewShell(t, proxy.Addr)
	job := func(n int) *e2e.Process {
		return sh.Mqtk("pub", "--session", "s", "--queue", "--connect-timeout", "2m", "-q", "2", "t", strconv.Itoa(n)).Start()
	}

	proxy.Freeze()
	sender := job(0)
	e2e.Eventually(t, "the first job's connection", func() bool { return proxy.Connections() > 0 })
	var others []*e2e.Process
	for n := range 20 {
		others = append(others, job(n+1))
	}
	for _, other := range others {
		other.Warns(`in use by another process; queued 1 message on disk`)
	}
	proxy.Thaw()
	sender.Succeeds()
	e2e.Equal(t, "distinct messages", len(strings.Fields(e2e.FirstArrivals(sub.Succeeds().Stdout.String()))), 21)
}

func TestSenderLooksAgainAsItLetsGo(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	sub := sh.Mqtk("sub", "t", "-C", "2").Subscribed(proxy)
	queued := make(chan struct{})
	e2e.OnEach(proxy, packet.PUBACK, func(p packet.Packet) []packet.Packet {
		<-queued
		return []packet.Packet{p}
	})
	sender := sh.Mqtk("pub", "--session", "s", "--queue", "-q", "1", "t", "first").Start()
	sub.Stdout.Await(`first`)
	sh.Mqtk("pub", "--session", "s", "--queue", "-q", "1", "t", "late").Warns(`queued 1 message`)
	close(queued)
	sender.Succeeds()
	sub.Succeeds().Stdout.Is("first\nlate\n")
}

func TestExpiredMessageGoesAside(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	sub := sh.Mqtk("sub", "t", "-C", "1", "-F", "%p %E").Subscribed(proxy)
	message := func(payload string, expiry int) string {
		accepted := time.Now().Add(-time.Hour).UTC().Format(time.RFC3339)
		return fmt.Sprintf(`{"time":%q,"topic":"t","qos":1,"properties":{"message_expiry_interval":%d},"payload":%q}`, accepted, expiry, payload)
	}
	export := fmt.Sprintf(`{"mqtk_session":1,"name":"s","broker":"mqtt://%s","client_id":"c","outgoing":[%s,%s]}`, proxy.Addr, message("open", 2), message("close", 7199))
	sh.Mqtk("session", "import").Reading(export).Exits(exit.OK)
	sh.Mqtk("session", "flush", "s").Exits(exit.OK).Stderr.Await(`1 message expired in the outbox`)
	sub.Succeeds().Stdout.Await(`\Aclose 35\d\d\n\z`)
	e2e.Equal(t, "set aside", strings.Count(e2e.ReadFile(t, filepath.Join(sh.StateDir(), "sessions", "s.aside.jsonl")), `"open"`), 1)
	sh.Mqtk("session", "show", "s", "--json").Succeeds().Stdout.Await(`"unsent": ?0`)
}

func TestHangUpSignalReopensTheOutput(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	path := filepath.Join(t.TempDir(), "log")
	sub := sh.Mqtk("sub", "--session", "s", "-q", "2", "t", "--output", path, "-C", "2").Subscribed(proxy)
	sh.Mqtk("pub", "-q", "2", "t", "old").Succeeds()
	e2e.Eventually(t, "the first line", func() bool { return e2e.ReadFile(t, path) != "" })
	e2e.Must(t, os.Rename(path, path+".1"))
	sub.Signal(syscall.SIGHUP)
	e2e.Eventually(t, "a new file", func() bool {
		_, err := os.Stat(path)
		return err == nil
	})
	sh.Mqtk("pub", "-q", "2", "t", "new").Succeeds()
	sub.Succeeds()
	e2e.Equal(t, "the files", e2e.ReadFile(t, path+".1")+"|"+e2e.ReadFile(t, path), "old\n|new\n")
	if _, err := os.Stat(filepath.Join(sh.StateDir(), "sessions", "s.db-tail")); err == nil {
		t.Error("a copy of the last messages is left")
	}
}
