package main

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
)

func TestQueuedMessagesGoFirstAndInOrder(t *testing.T) {
	inConfirmedModes(t, func(t *testing.T, version, qos string) {
		sh, mosquitto := onMosquitto(t, "persistence true", unboundedQueues)
		pub := func(args ...string) *process {
			return sh.mqtk(append([]string{"pub", "--session", "out", "-V", version, "-q", qos, "-t", "line"}, args...)...)
		}
		sh.setUp(version, "2")
		pub("--queue", "-m", "1").succeeds()

		mosquitto.Stop()
		pub("--queue", "-m", "2").warns(`queued on disk, 1 message now in the outbox.*mqtk session flush out`)
		pub("-m", "not queued").fails(exit.Unreachable, `nothing was stored; with --queue`)
		pub("--queue", "-l").reading(numbered("%d", 3, 100)).exits(exit.OK).stderr.await(`queued on disk, 99 messages now in the outbox`)

		mosquitto.Start()
		pub("-m", "101").succeeds()
		pub("-m", "102").succeeds()
		sh.resume("-C", "102").succeeds().stdout.is(numbered("%d", 1, 102))
	})
}

func TestQueueOutlastsAnOutageInOneRun(t *testing.T) {
	inVersions(t, currentVersions, func(t *testing.T, version string) {
		sh, mosquitto := onMosquitto(t, "persistence true")
		sh.setUp(version, "2")
		pub := sh.mqtk("pub", "--session", "out", "--queue", "-V", version, "-q", "2", "-t", "line", "-l").start()
		pub.send("before\n")
		sh.resume("-C", "1").succeeds().stdout.is("before\n")

		mosquitto.Stop()
		pub.stderr.await(`^mqtk: warning: .*queueing on disk`)
		pub.send(numbered("%d", 1, 50))
		mosquitto.Start()
		sh.resume("-C", "50").succeeds().stdout.is(numbered("%d", 1, 50))
		pub.endInput()
		pub.exits(exit.OK)
		sh.isDrained()
	})
}

func TestQueueThatStopsBeforeItsInputSaysHowFarItGot(t *testing.T) {
	t.Parallel()
	const welcome = `{"topic":"open","payload":"a"}` + "\n"
	// start returns a pub that has sent two messages, and waits for more.
	start := func(t *testing.T) (*shell, *process) {
		sh, _ := onMosquitto(t, mqtttest.ACLFile(t, "topic readwrite open"))
		sh.mqtk("sub", "-c", "-i", "reader", "-q", "1", "open", "-E").succeeds()
		pub := sh.mqtk("pub", "--session", "out", "--queue", "--json", "-q", "1").start()
		pub.send(welcome + welcome)
		sh.mqtk("sub", "-c", "-i", "reader", "-C", "2").succeeds()
		return sh, pub
	}
	parallel(t, "the store fails under the sender", func(t *testing.T) {
		sh, pub := start(t)
		must(t, os.Mkdir(strings.TrimSuffix(sh.stateDir().Path("out"), ".db")+".aside.jsonl", 0o700))
		pub.send(`{"topic":"closed","payload":"b"}` + "\n")
		pub.fails(exit.Store, `aside\.jsonl.*; 3 messages queued or sent before it`)
	})
	parallel(t, "interrupted", func(t *testing.T) {
		_, pub := start(t)
		pub.signal(os.Interrupt)
		pub.fails(exit.Interrupted, `interrupted; 2 messages queued or sent before it`)
	})
}

func TestPubsOnOneSessionTakeTurns(t *testing.T) {
	inVersions(t, currentVersions, func(t *testing.T, version string) {
		const runs = 10
		sh, _ := onMosquitto(t)
		sh.program = plainBuild(t)
		sh.setUp(version, "2")
		var pubs []*process
		for n := range runs { // the session does not exist yet, so they also race to make it
			pubs = append(pubs, sh.mqtk("pub", "--session", "out", "-V", version, "-q", "2", "line", strconv.Itoa(n)).start())
		}
		for _, pub := range pubs {
			pub.succeeds()
		}
		got := slices.Sorted(strings.Lines(sh.resume("-C", strconv.Itoa(runs)).succeeds().stdout.String()))
		sameText(t, "stdout, sorted", strings.Join(got, ""), numbered("%d", 0, runs-1))
		sh.isDrained()
	})
}

func TestSessionInUseIsLeftToItsHolder(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t)
	holder := sh.resume("-q", "2", "-t", "line", "-C", "1").subscribed(proxy)

	inUse := fmt.Sprintf(`session "plant" is in use by another process \(%s\).*--lock-wait`, regexp.QuoteMeta(sh.stateDir().Path("plant")))
	sh.resume().fails(exit.Store, inUse)
	sh.mqtk("pub", "--session", "plant", "--lock-wait", "300ms", "-q", "1", "line", "refused").fails(exit.Store, inUse)
	if n := proxy.Connections(); n != 1 {
		t.Errorf("the broker had %d connections, want only the holder's", n)
	}

	patient := sh.resume("--lock-wait", "2m", "-C", "1").start()
	sh.publish("first\nsecond\n")
	holder.succeeds().stdout.is("first\n")
	patient.succeeds().stdout.is("second\n")
}
