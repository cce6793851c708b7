package bridge_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestMessagesKeepWhatTheyHave(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	arrived := p.collect("-F", "%t %q %r %R %P %p")
	bridge := p.bridge("plant/#", "plant/+/t", "-T", "plant/secret", "--strip-prefix", "plant/", "--add-prefix", "site7/", "-C", "3").Subscribed(p.proxy)
	p.Mqtk("pub", "plant/secret", "hidden", "-q", "1").Succeeds()
	p.Mqtk("pub", "plant/a/t", "one", "-q", "2", "-D", "publish", "response-topic", "plant/re", "-D", "publish", "user-property", "k", "v").Succeeds()
	p.Mqtk("pub", "plant/b", "two", "-q", "1", "-r").Succeeds()
	p.Mqtk("pub", "-t", "plant/b", "-n", "-q", "1", "-r").Succeeds()
	bridge.Exits(exit.OK).Stderr.Is("mqtk: forwarded 3 messages\n")
	arrived().Is("site7/a/t 2 0 site7/re k:v one\nsite7/b 1 1   two\nsite7/b 1 1   \n")
}

func TestRetainedSetIsForwardedOnceInASession(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	arrived := p.collect("-v")
	p.Mqtk("pub", "plant/mode", "auto", "-q", "1", "-r").Succeeds()
	p.create("plant/#", "--add-prefix", "s/")
	p.Mqtk("pub", "plant/live", "1", "-q", "2").Succeeds()
	p.resume().Exits(exit.OK)
	arrived().Is("s/plant/mode auto\ns/plant/live 1\n")
}

func TestSpoolWaitsForTheDestinationThroughAnExport(t *testing.T) {
	t.Parallel()
	p := newPair(t, "persistence true")
	arrived := p.collect()
	p.create("line")
	p.destination.Stop()
	lines := e2e.Numbered("%d", 1, 500)
	p.Publish(lines)
	p.resume("--to-connect-timeout", "300ms").Exits(exit.Unreachable).Stderr.Await(`destination: .*500 waiting in session "up".*check --to and --to-port`)
	p.Mqtk("session", "show", "up").Succeeds().Stdout.Await(`(?s)spool +500 messages.*at the source.*at the destination`)

	exported := p.Mqtk("session", "export", "up").Succeeds().Stdout.String()
	p.Mqtk("session", "rm", "up", "--local", "--force").Exits(exit.OK)
	p.Mqtk("session", "import").Reading(exported).Exits(exit.OK)
	p.destination.Start()
	p.Mqtk("session", "flush", "up").WithoutDefaultBroker().Exits(exit.OK)
	p.Publish("last\n")
	p.resume().Exits(exit.OK).Stderr.Is("mqtk: forwarded 1 message\n")
	arrived().Is(lines + "last\n")
}

func TestRemovingABridgeClearsBothBrokers(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	second := mqtttest.StartProxy(t, p.destination.Addr)
	noneAtSource, noneAtDestination := e2e.WatchSessions(t, p.proxy), e2e.WatchSessions(t, second)
	p.Mqtk("bridge", "line", "--to", second.Addr, "--session", "up", "--idle", "300ms").Exits(exit.OK)
	p.Mqtk("session", "rm", "up").WithoutDefaultBroker().Exits(exit.OK)
	noneAtSource()
	noneAtDestination()
}

func TestFullSpoolSlowsTheSource(t *testing.T) {
	t.Parallel()
	p := newPair(t, "persistence true")
	arrived := p.collect()
	p.create("line", "--max-spool", "100k")
	p.destination.Stop()
	lines := e2e.Numbered("%0200d", 1, 10_000)
	p.Publish(lines)
	bridge := p.Mqtk("bridge", "--session", "up", "-C", "10000").WithoutDefaultBroker().Start()
	bridge.Stderr.Await(`reached --max-spool`)
	p.destination.Start()
	bridge.Exits(exit.OK)
	arrived().Is(lines)
}

func TestFullDiskLosesNothing(t *testing.T) {
	t.Parallel()
	p := newPair(t, "persistence true")
	arrived := p.collect()
	p.create("line")
	p.destination.Stop()
	lines := e2e.Numbered("%0200d", 1, 10_000)
	p.Publish(lines)
	p.Tool("sh", "-c", `ulimit -f 2000 && exec "$0" bridge --session up`, p.Program).WithoutDefaultBroker().Exits(exit.Store)
	p.destination.Start()
	p.resume().Exits(exit.OK)
	arrived().Is(lines)
}

func TestRefusalIsSetAsideOrEndsTheRun(t *testing.T) {
	t.Parallel()
	p := newPair(t, mqtttest.ACLFile(t, "topic readwrite open/#"))
	arrived := p.collect("-v")
	publish := func() {
		for _, name := range []string{"open/1", "shut/2", "open/3"} {
			p.Mqtk("pub", name, "x", "-q", "2").Succeeds()
		}
	}
	p.create("#")
	publish()
	p.resume().Exits(exit.Refused).Stderr.Await(`(?s)destination: .*set aside in .*forwarded 2 messages, set 1 aside`)
	arrived().Is("open/1 x\nopen/3 x\n")
	files, err := filepath.Glob(filepath.Join(p.StateDir(), "sessions", "up*.jsonl"))
	e2e.Must(t, err)
	e2e.Equal(t, "the files", len(files), 1)
	e2e.Equal(t, "what is set aside", strings.Count(e2e.ReadFile(t, files[0]), `"topic":"shut/2"`), 1)

	plain := p.bridge("#").Subscribed(p.proxy)
	publish()
	plain.Exits(exit.Refused).Stderr.Await(`destination: .*shut/2`)
}

func TestJQGivesTheMessages(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	arrived := p.collect("-v")
	p.create("line", "--jq", `.payload[] | if . == "bad" then {topic: "a/#"} else {topic: "out/\(.)", payload: .} end`)
	p.Publish("[1,2]\n[]\n[3,\"bad\"]\n[4]\n")
	p.resume().Exits(exit.Refused).Stderr.Await(`(?s)a result of --jq is no message.*forwarded 3 messages, set 1 aside`)
	arrived().Is("out/1 1\nout/2 2\nout/4 4\n")
}

func TestBothWaysWithoutEchoes(t *testing.T) {
	t.Parallel()
	for _, keeping := range [][]string{nil, {"--session", "up"}} {
		p := newPair(t)
		arrived := p.collect("-v")
		p.there("pub", "s/plant/theirs", "0", "-r", "-q", "1").Succeeds()
		p.Mqtk("sub", "--session", "here", "-q", "2", "-t", "#", "-E").Succeeds()
		bridge := p.bridge(append(keeping, "plant/#", "--add-prefix", "s/", "--both")...).Start()
		p.Mqtk("sub", "--session", "here", "-v", "-C", "1").Succeeds().Stdout.Is("plant/theirs 0\n")
		p.there("pub", "s/plant/down", "1", "-q", "2").Succeeds()
		p.Mqtk("sub", "--session", "here", "-v", "-C", "1").Succeeds().Stdout.Is("plant/down 1\n")
		p.Mqtk("pub", "plant/up", "2", "-q", "2").Succeeds()
		p.there("sub", "--session", "collector", "-v", "-C", "3").Succeeds().Stdout.Is("s/plant/theirs 0\ns/plant/down 1\ns/plant/up 2\n")
		arrived().Is("")
		p.Mqtk("sub", "--session", "here", "-v", "--idle", "300ms").Succeeds().Stdout.Is("plant/up 2\n")
		bridge.Signal(os.Interrupt)
		bridge.Exits(exit.OK).Stderr.Is("mqtk: forwarded 3 messages\n")
	}
}

func TestBridgeThatWouldFeedItself(t *testing.T) {
	t.Parallel()
	sh, mosquitto := e2e.OnMosquitto(t)
	otherAddress := mqtttest.StartProxy(t, mosquitto.Addr).Addr
	sh.Mqtk("pub", "a/kept", "x", "-r", "-q", "1").Succeeds()
	sh.Mqtk("bridge", "a/#", "--to", mosquitto.Addr).Fails(exit.Usage, "feed itself")
	sh.Mqtk("bridge", "#", "--to", mosquitto.Addr, "--add-prefix", "b/", "--session", "s").Fails(exit.Usage, "feed itself")
	sh.Mqtk("bridge", "a/#", "--to", otherAddress).Fails(exit.Usage, "feed itself")
	sh.Mqtk("bridge", "a/#", "--to", otherAddress, "--session", "s").Exits(exit.Usage).Stderr.Await("feed itself")
	sh.Mqtk("session", "show", "s").Exits(exit.Usage)
	sh.Mqtk("bridge", "#", "-T", "b/#", "--to", mosquitto.Addr, "--add-prefix", "b/", "--idle", "300ms").Exits(exit.OK)
	sh.Mqtk("retained", "list", "b/#").Succeeds().Stdout.Is("b/a/kept x\n")
}

func TestNothingOfTheSourceGoesToTheDestination(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	second := mqtttest.StartProxy(t, p.destination.Addr)
	connect := second.ExpectType(packet.CONNECT)
	p.Env = append(p.Env, "MQTK_PASSWORD=secret")
	p.Mqtk("bridge", "line", "-u", "edge", "--will-topic", "gone", "--to", second.Addr, "--idle", "100ms").Exits(exit.OK)
	sent := string(mqtttest.Encode(packet.V5, connect.Wait(t).Packet))
	for _, word := range []string{"secret", "edge", "gone"} {
		e2e.Equal(t, "the count of "+word, strings.Count(sent, word), 0)
	}
}

func TestWhatTheDestinationLacksIsLowered(t *testing.T) {
	t.Parallel()
	p := newPair(t, "max_qos 1")
	arrived := p.collect("-F", "%q %P %x")
	bridge := p.bridge("line", "--to-protocol-version", "5", "-C", "2").Subscribed(p.proxy)
	p.Publish("\x00\xff\n\x01\n")
	bridge.Exits(exit.OK).Stderr.Await(`\Amqtk: warning: destination: .*so high a QoS.*\nmqtk: forwarded 2 messages\n\z`)
	arrived().Is("1  00ff\n1  01\n")

	bridge = p.bridge("line", "-q", "1", "--to-protocol-version", "311", "-C", "1").Subscribed(p.proxy)
	p.Mqtk("pub", "line", "a", "-q", "1", "-D", "publish", "user-property", "k", "v").Succeeds()
	bridge.Exits(exit.OK).Stderr.Await(`cannot take properties`)
	arrived().Is("1  61\n")
}

func TestRetainedCopy(t *testing.T) {
	t.Parallel()
	p := newPair(t, mqtttest.ACLFile(t, "topic readwrite open/#"))
	copyAll := func(flags ...string) *e2e.Process {
		return p.Mqtk(append([]string{"retained", "copy", "plant/#", "--to", p.destination.Addr}, flags...)...)
	}
	copyAll().Fails(exit.Refused, "no retained message came")
	p.Mqtk("pub", "plant/a", "1", "-r", "-q", "1").Succeeds()
	copyAll("--to-protocol-version", "311").Exits(exit.Refused).Stderr.Await("missing or different: plant/a") // mosquitto may also hang up first

	p.there("pub", "open/plant/stale", "0", "-r", "-q", "1").Succeeds()
	p.there("pub", "open/other", "2", "-r", "-q", "1").Succeeds()
	copyAll("--add-prefix", "open/", "--prune", "--dry-run").Exits(exit.OK).Stdout.Is("open/plant/a 1\nopen/plant/stale 0\n")
	p.there("retained", "list", "open/plant/#").Succeeds().Stdout.Is("open/plant/stale 0\n")
	copyAll("--add-prefix", "open/", "--prune", "--yes").Exits(exit.OK)
	p.there("retained", "list", "open/plant/#").Succeeds().Stdout.Is("open/plant/a 1\n")
	p.there("retained", "list", "open/other").Succeeds().Stdout.Is("open/other 2\n")
}

func TestADecodedMessageLosesItsContentType(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	arrived := p.collect("-F", "%C %p")
	p.Mqtk("pub", "d", `{"t":21}`, "-q", "1", "-r", "--encode", "cbor", "-D", "publish", "content-type", "application/cbor").Succeeds()
	p.bridge("d", "--decode", "cbor", "-C", "1").Exits(exit.OK)
	arrived().Is(` {"t":21}` + "\n")
}
