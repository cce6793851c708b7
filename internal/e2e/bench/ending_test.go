//go:build unix

package bench_test

import (
	"os"
	"testing"
	"time"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestBenchRemovesItsSessions(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, proxy := e2e.ThroughProxy(t)
		noSessionIsLeft := e2e.WatchSessions(t, proxy)
		sh.Bench("--persistent --pubs 2 --subs 2 -q 1 --count 100 -V", version).Measures(exit.OK).
			Counts(e2e.MessageCounts{Sent: 100, Acked: 100, Received: 200})
		noSessionIsLeft()
	})
}

func TestBenchSumsUpAndCleansUpAfterASignal(t *testing.T) {
	e2e.OnSignals(t, func(t *testing.T, s os.Signal, code exit.Code) {
		sh, proxy := e2e.ThroughProxy(t)
		noSessionIsLeft := e2e.WatchSessions(t, proxy)
		run := startUnderLoad(sh.Mqtk("bench", "--persistent", "-q", "1", "--rate", "200", "--duration", "1h"), proxy)
		run.Signal(s)
		run.Exits(code).Stdout.Await(`^PARTIAL (?s:.*)^ +sent +[1-9](?s:.*)^ +lost +0$(?s:.*)^ +end to end +\d(?s:.*)^Distribution`)
		noSessionIsLeft()
	})
}

func TestBenchReportsUpToTheBrokersDeath(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string]string{"a run": "--duration 1h", "a search": "--duration 1h --find-max"} {
		e2e.Parallel(t, name, func(t *testing.T) {
			mosquitto := mqtttest.StartMosquitto(t)
			proxy := mqtttest.StartProxy(t, mosquitto.Addr)
			acknowledged := expectNth(proxy, 50, packet.PUBACK, mqtttest.ToBroker)
			run := e2e.NewShell(t, proxy.Addr).Bench("-q 1 --rate 200 " + flags).Start()
			acknowledged.Wait(t)
			mosquitto.Kill()
			m := run.Measures(exit.Lost).EndedBy("lost the connection")
			run.Stderr.Await(`hint: with --reconnect the run goes on`)
			e2e.Between(t, "received", m.Received, 50, m.Sent)
			e2e.Between(t, "dropped", m.Dropped, 1, 2)
		})
	}
}

func TestBenchMarksASearchThatWasCutShort(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	run := sh.Bench("--find-max --rate 4 --duration 500ms --max-loss 0").Start()
	run.Stderr.Await(`; pass$`)
	run.Signal(os.Interrupt)
	run.Measures(exit.Interrupted).EndedBy("interrupted")
}

// With no keep-alive, nothing but the drain can end these.
func TestBenchOutlivesAFrozenBroker(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for the drain to run out")
	t.Parallel()
	for _, flags := range []string{
		"-q 0 --rate 200 --duration 1s",
		"-q 1 --rate 200 --duration 1s",
		"-q 1 --rate 200 --count 1000000",
		"-q 0 --size 10k --count 1000000000",
	} {
		e2e.Parallel(t, flags, func(t *testing.T) {
			sh, proxy := e2e.ThroughProxy(t)
			onPublish(proxy, mqtttest.ToBroker, func(n int, p *packet.Publish) []packet.Packet {
				if n == 50 {
					proxy.Freeze()
				}
				return []packet.Packet{p}
			})
			run := sh.Bench("-k 0 --drain 300ms " + flags)
			m := run.Measures(exit.Lost)
			e2e.Between(t, "lost", m.Lost, max(1, m.Sent-49), m.Sent)
			run.Stderr.Await(`^mqtk: the broker .* unconfirmed.*--drain`)
		})
	}
}

func TestBenchDoesNotTakeAPauseForAFreeze(t *testing.T) {
	e2e.SkipIfShort(t, "it waits out a pause")
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	start := time.Now()
	sh.Bench("pub -q 1 --rate 0.8 --count 2 --drain 1s").Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 2, Acked: 2})
	if took := time.Since(start); took < 1250*time.Millisecond {
		t.Errorf("the second message went after %v, before it was due", took)
	}
}
