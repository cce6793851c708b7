package session_test

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
)

func TestQueuedMessagesGoFirstAndInOrder(t *testing.T) {
	e2e.InConfirmedModes(t, func(t *testing.T, version, qos string) {
		sh, mosquitto := e2e.OnMosquitto(t, "persistence true", e2e.UnboundedQueues)
		pub := func(args ...string) *e2e.Process {
			return sh.Mqtk(append([]string{"pub", "--session", "out", "-V", version, "-q", qos, "-t", "line"}, args...)...)
		}
		sh.CreateSession(version, "2")
		pub("--queue", "-m", "1").Succeeds()

		mosquitto.Stop()
		pub("--queue", "-m", "2").Warns(`queued on disk, 1 message now in the outbox.*mqtk session flush out`)
		pub("-m", "not queued").Fails(exit.Unreachable, `nothing was stored; with --queue`)
		pub("--queue", "-l").Reading(e2e.Numbered("%d", 3, 100)).Exits(exit.OK).Stderr.Await(`queued on disk, 99 messages now in the outbox`)

		mosquitto.Start()
		pub("-m", "101").Succeeds()
		pub("-m", "102").Succeeds()
		sh.Resume("-C", "102").Succeeds().Stdout.Is(e2e.Numbered("%d", 1, 102))
	})
}

func TestQueueOutlastsAnOutageInOneRun(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, mosquitto := e2e.OnMosquitto(t, "persistence true")
		sh.CreateSession(version, "2")
		pub := sh.Mqtk("pub", "--session", "out", "--queue", "-V", version, "-q", "2", "-t", "line", "-l").Start()
		pub.Send("before\n")
		sh.Resume("-C", "1").Succeeds().Stdout.Is("before\n")

		mosquitto.Stop()
		pub.Stderr.Await(`^mqtk: warning: .*queueing on disk`)
		pub.Send(e2e.Numbered("%d", 1, 50))
		mosquitto.Start()
		sh.Resume("-C", "50").Succeeds().Stdout.Is(e2e.Numbered("%d", 1, 50))
		pub.EndInput()
		pub.Exits(exit.OK)
		sh.IsDrained()
	})
}

func TestQueueThatStopsBeforeItsInputSaysHowFarItGot(t *testing.T) {
	t.Parallel()
	const welcome = `{"topic":"open","payload":"a"}` + "\n"
	// start returns a pub that has sent two messages, and waits for more.
	start := func(t *testing.T) (*e2e.Shell, *e2e.Process) {
		sh, _ := e2e.OnMosquitto(t, mqtttest.ACLFile(t, "topic readwrite open"))
		sh.Mqtk("sub", "-c", "-i", "reader", "-q", "1", "open", "-E").Succeeds()
		pub := sh.Mqtk("pub", "--session", "out", "--queue", "--json", "-q", "1").Start()
		pub.Send(welcome + welcome)
		sh.Mqtk("sub", "-c", "-i", "reader", "-C", "2").Succeeds()
		return sh, pub
	}
	e2e.Parallel(t, "the store fails under the sender", func(t *testing.T) {
		sh, pub := start(t)
		e2e.Must(t, os.Mkdir(strings.TrimSuffix(stateDir(sh).Path("out"), ".db")+".aside.jsonl", 0o700))
		pub.Send(`{"topic":"closed","payload":"b"}` + "\n")
		pub.Fails(exit.Store, `aside\.jsonl.*; 3 messages queued or sent before it`)
	})
	e2e.Parallel(t, "interrupted", func(t *testing.T) {
		_, pub := start(t)
		pub.Signal(os.Interrupt)
		pub.Fails(exit.Interrupted, `interrupted; 2 messages queued or sent before it`)
	})
}

func TestPubsOnOneSessionTakeTurns(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		const runs = 10
		sh, _ := e2e.OnMosquitto(t)
		sh.Program = e2e.ReleaseBuild(t)
		sh.CreateSession(version, "2")
		var pubs []*e2e.Process
		for n := range runs { // the session does not exist yet, so they also race to make it
			pubs = append(pubs, sh.Mqtk("pub", "--session", "out", "-V", version, "-q", "2", "line", strconv.Itoa(n)).Start())
		}
		for _, pub := range pubs {
			pub.Succeeds()
		}
		got := slices.Sorted(strings.Lines(sh.Resume("-C", strconv.Itoa(runs)).Succeeds().Stdout.String()))
		e2e.SameText(t, "stdout, sorted", strings.Join(got, ""), e2e.Numbered("%d", 0, runs-1))
		sh.IsDrained()
	})
}

func TestSessionInUseIsLeftToItsHolder(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	holder := sh.Resume("-q", "2", "-t", "line", "-C", "1").Subscribed(proxy)

	inUse := fmt.Sprintf(`session "plant" is in use by another process \(%s\).*--lock-wait`, regexp.QuoteMeta(stateDir(sh).Path("plant")))
	sh.Resume().Fails(exit.Store, inUse)
	sh.Mqtk("pub", "--session", "plant", "--lock-wait", "300ms", "-q", "1", "line", "refused").Fails(exit.Store, inUse)
	if n := proxy.Connections(); n != 1 {
		t.Errorf("the broker had %d connections, want only the holder's", n)
	}

	patient := sh.Resume("--lock-wait", "2m", "-C", "1").Start()
	sh.Publish("first\nsecond\n")
	holder.Succeeds().Stdout.Is("first\n")
	patient.Succeeds().Stdout.Is("second\n")
}
