package brokers_test

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// deliveryTests are the promises that hold on every broker, at the highest QoS that it has.
func deliveryTests(qos string) brokerTests {
	return brokerTests{
		"a stream arrives once and in order": func(t *testing.T, addr string) {
			proxy := mqtttest.StartProxy(t, addr)
			sh := e2e.NewShell(t, proxy.Addr)
			lines := e2e.Numbered("%d", 1, 1000)
			sub := sh.Mqtk("sub", "-q", qos, "-t", "stream", "-C", "1000").Subscribed(proxy)
			sh.Mqtk("pub", "-q", qos, "-t", "stream", "-l").Reading(lines).Succeeds()
			sub.Succeeds().Stdout.Is(lines)
		},
		"a queue waits for its session": func(t *testing.T, addr string) {
			sh := e2e.NewShell(t, addr)
			lines := e2e.Numbered("%d", 1, 100)
			sh.Mqtk("sub", "--session", "s", "-q", qos, "-t", "waiting", "-E").Exits(exit.OK)
			sh.Mqtk("pub", "-q", qos, "-t", "waiting", "-l").Reading(lines).Succeeds()
			sh.Mqtk("sub", "--session", "s", "-C", "100").Exits(exit.OK).Stdout.Is(lines)
		},
		"twenty filters": func(t *testing.T, addr string) {
			proxy := mqtttest.StartProxy(t, addr)
			sh := e2e.NewShell(t, proxy.Addr)
			filters := strings.Fields(e2e.Numbered("many/%d", 1, 20))
			sh.Mqtk(append([]string{"sub", "--session", "s", "-q", qos, "-E"}, filters...)...).Exits(exit.OK)
			sh.Mqtk("pub", "-q", qos, "many/20", "last").Succeeds()
			sh.Mqtk("sub", "--session", "s", "-C", "1").Exits(exit.OK).Stdout.Is("last\n")
		},
		"a bridge brings every byte":        bridgeInto,
		"a killed publisher loses nothing":  func(t *testing.T, addr string) { killPublisher(t, addr, qos) },
		"a killed subscriber loses nothing": func(t *testing.T, addr string) { killSubscriber(t, addr, qos) },
	}
}

// bridgeInto forwards binary messages from mosquitto under MQTT 5, to a broker that may lack it.
func bridgeInto(t *testing.T, addr string) {
	source, proxy := e2e.ThroughProxy(t)
	there := mqtttest.StartProxy(t, addr)
	var messages, wanted strings.Builder
	for b := range 256 {
		fmt.Fprintf(&messages, `{"topic":"bridged","qos":2,"encoding":"base64","payload":%q,"properties":{"content_type":"x"}}`+"\n",
			base64.StdEncoding.EncodeToString([]byte{0, byte(b), '\n'}))
		fmt.Fprintf(&wanted, "00%02x0a\n", b)
	}
	sub := e2e.NewShell(t, there.Addr).Mqtk("sub", "-q", "1", "-t", "bridged", "-F", "%x", "-C", "256").Subscribed(there)
	bridge := source.Mqtk("bridge", "bridged", "--to", addr, "-q", "1", "-C", "256").Subscribed(proxy)
	source.Mqtk("pub", "--json").Reading(messages.String()).Succeeds()
	bridge.Exits(exit.OK)
	sub.Succeeds().Stdout.Is(wanted.String())
}

const (
	killMessages = 600
	kills        = 5
)

// killAtEachShare starts a command again and again, and kills it when some more messages have passed the proxy.
func killAtEachShare(t *testing.T, proxy *mqtttest.Proxy, command func() *e2e.Process) {
	for range kills {
		passed := 0
		reached := make(chan struct{})
		e2e.OnEach(proxy, packet.PUBLISH, func(p packet.Packet) []packet.Packet {
			const share = killMessages / (kills + 3)
			passed++
			if passed == share {
				close(reached)
			}
			if passed > share { // so that work is left, however late the kill comes
				return nil
			}
			return []packet.Packet{p}
		})
		process := command().Start()
		e2e.Eventually(t, "a share of the messages", func() bool {
			select {
			case <-reached:
				return true
			default:
				return false
			}
		})
		process.Kill()
	}
	proxy.SetHook(nil)
}

// awaitAll lets a subscriber write to path until no message is missing, and logs the repeats.
func awaitAll(t *testing.T, sub *e2e.Process, path string) {
	t.Helper()
	var lines []string
	e2e.Eventually(t, "every message", func() bool {
		written, _ := os.ReadFile(path) // it may not exist yet
		lines = strings.Fields(string(written))
		return len(strings.Fields(e2e.FirstArrivals(string(written)))) >= killMessages
	})
	sub.Signal(syscall.SIGTERM)
	sub.Exits(exit.OK)
	for _, want := range strings.Fields(e2e.Numbered("%04d", 1, killMessages)) {
		if !slices.Contains(lines, want) {
			t.Fatalf("message %s is missing", want)
		}
	}
	t.Logf("%d repeats", len(lines)-killMessages)
}

func killPublisher(t *testing.T, addr, qos string) {
	watching := mqtttest.StartProxy(t, addr)
	path := filepath.Join(t.TempDir(), "out")
	sub := e2e.NewShell(t, watching.Addr).Mqtk("sub", "-q", qos, "-t", "killed/pub", "--output", path).Subscribed(watching)

	proxy := mqtttest.StartProxy(t, addr)
	sh := e2e.NewShell(t, proxy.Addr)
	proxy.Freeze()
	sh.Mqtk("pub", "--session", "p", "--queue", "--connect-timeout", "100ms", "-q", qos, "-t", "killed/pub", "-l").
		Reading(e2e.Numbered("%04d", 1, killMessages)).Exits(exit.OK)
	proxy.Cut()
	proxy.Thaw()

	killAtEachShare(t, proxy, func() *e2e.Process { return sh.Mqtk("session", "flush", "p") })
	sh.Mqtk("session", "flush", "p").Exits(exit.OK)
	awaitAll(t, sub, path)
}

func killSubscriber(t *testing.T, addr, qos string) {
	proxy := mqtttest.StartProxy(t, addr)
	sh := e2e.NewShell(t, proxy.Addr)
	path := filepath.Join(t.TempDir(), "out")
	sh.Mqtk("sub", "--session", "s", "-q", qos, "-t", "killed/sub", "-E").Exits(exit.OK)
	e2e.NewShell(t, addr).Mqtk("pub", "-q", qos, "-t", "killed/sub", "-l").Reading(e2e.Numbered("%04d", 1, killMessages)).Succeeds()

	resume := func() *e2e.Process { return sh.Mqtk("sub", "--session", "s", "--output", path) }
	killAtEachShare(t, proxy, resume)
	awaitAll(t, resume().Start(), path)
}

func TestRabbitMQ4(t *testing.T) {
	t.Parallel()
	addr := mqtttest.StartRabbitMQ4(t)
	deliveryTests("1").run(t, addr)
	brokerTests{
		"QoS 2 is ruled out beforehand": func(t *testing.T, addr string) {
			e2e.NewShell(t, addr).Mqtk("pub", "-q", "2", "two", "x").Fails(exit.Refused, `Maximum QoS is 1`)
		},
	}.run(t, addr)
}

func TestAedes(t *testing.T) {
	t.Parallel()
	deliveryTests("2").run(t, mqtttest.StartAedes(t))
}

func TestActiveMQ(t *testing.T) {
	t.Parallel()
	deliveryTests("2").run(t, mqtttest.StartActiveMQ(t))
}
