package bench_test

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"mqtk/bench/result"
	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestBenchChurnOnPersistentSessionsLosesNothing(t *testing.T) {
	e2e.InConfirmedModes(t, func(t *testing.T, version, qos string) {
		sh, proxy := e2e.ThroughProxy(t, "max_queued_messages 0")
		noneIsLeft := e2e.WatchSessions(t, proxy)
		m := sh.Bench("--pubs 3 --subs 2 --persistent --churn 20 --rate 500 --count 500 -V " + version + " -q " + qos).Measures(exit.OK)
		e2e.Equal(t, "received, lost and sessions lost", []int64{m.Received, m.Lost, m.SessionsLost}, []int64{1000, 0, 0})
		e2e.Between(t, "the reconnects", m.Reconnects, 5, 1000)
		e2e.Equal(t, "the connections, less those that removed the sessions", int64(proxy.Connections()-5), 5+m.Reconnects)
		noneIsLeft()
	})
}

func TestBenchCountsLossExactlyDuringChurn(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t, "max_queued_messages 0")
	scenario := sh.WriteFile("s.yaml", `drain: 1s
groups:
- {publish: a, qos: 1, persistent: true, churn: 10, rate: 300, count: 300, payload: "{seq} {stamp}"}
- {subscribe: a, qos: 1, persistent: true, churn: 10}`)
	// Every copy of ten messages loses its stamp, and so is acknowledged but never counted.
	onPublish(proxy, mqtttest.ToClient, func(_ int, p *packet.Publish) []packet.Packet {
		if p.Payload[0] == '7' && p.Payload[2] == ' ' {
			p.Payload = nil
		}
		return []packet.Packet{p}
	})
	m := sh.Bench("run", scenario).Measures(exit.OK)
	e2e.Equal(t, "received and lost", []int64{m.Received, m.Lost}, []int64{290, 10})
	e2e.Between(t, "the reconnects", m.Reconnects, 4, 1000)
}

func TestBenchCountsTheSessionsThatARestartLoses(t *testing.T) {
	t.Parallel()
	for config, lost := range map[string]int64{"persistence false": 7, "persistence true": 0} {
		e2e.Parallel(t, config, func(t *testing.T) {
			mosquitto := mqtttest.StartMosquitto(t, config)
			proxy := mqtttest.StartProxy(t, mosquitto.Addr)
			run := startUnderLoad(e2e.NewShell(t, proxy.Addr).Bench("-V 5 --pubs 5 --subs 2 -q 1 --persistent --reconnect --rate 200 --count 400 --drain 1s"), proxy)
			mosquitto.Restart()
			m := run.Measures(exit.OK)
			e2e.Equal(t, "sent, reconnects and sessions lost", []int64{m.Sent, m.Reconnects, m.SessionsLost}, []int64{400, 7, lost})
			warned := slices.ContainsFunc(m.Warnings, func(text string) bool { return strings.HasPrefix(text, "the broker lost 7 sessions") })
			e2e.Equal(t, "whether it warned of the loss", warned, lost > 0)
			e2e.Equal(t, "the events", len(m.Events), 1)
			e := m.Events[0]
			e2e.Equal(t, "the event", []any{e.Kind, e.Clients}, []any{result.Outage, int64(7)})
			e2e.Between(t, "the time until all were back", *e.Back, m.ReconnectTime.P50*0.99, *e.Drained)
		})
	}
}

func TestBenchTellsAPublishersLostSessionFromALostQueue(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	e2e.OnEach(proxy, packet.CONNACK, func(packet.Packet) []packet.Packet { return []packet.Packet{&packet.Connack{}} })
	scenario := sh.WriteFile("s.yaml", "groups: [{clients: 3, publish: a, qos: 1, persistent: true, stages: [{hold: 100ms, rate: 50}, storm: 100ms]}]")
	m := sh.Bench("run", scenario).Measures(exit.OK).WarnsOf("did not resume 3 sessions, all of clients that only publish")
	e2e.Equal(t, "the sessions lost", m.SessionsLost, 3)
}

func TestBenchFailsWhenClientsStayAway(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for them")
	t.Parallel()
	for _, end := range []string{"--duration 8s", "--count 1600"} {
		e2e.Parallel(t, end, func(t *testing.T) {
			mosquitto := mqtttest.StartMosquitto(t)
			proxy := mqtttest.StartProxy(t, mosquitto.Addr)
			run := startUnderLoad(e2e.NewShell(t, proxy.Addr).Bench("-q 1 --pubs 99 --reconnect --rate 200 "+end), proxy)
			mosquitto.Kill()
			m := run.Measures(exit.Lost).EndedBy("100 clients did not come back")
			e2e.Equal(t, "dropped, and when all were back", []any{m.Dropped, m.Events[0].Back}, []any{int64(100), (*float64)(nil)})
			e2e.Between(t, "sent, which leaves out what fell due in the outage", m.Sent, 50, 1200)
		})
	}
}

func TestBenchStormDropsAWholeGroup(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	var wills atomic.Int64
	proxy.Expect(func(s mqtttest.Seen) bool {
		if p, ok := s.Packet.(*packet.Publish); ok && s.Direction == mqtttest.ToClient && string(p.Payload) == "offline" {
			wills.Add(1)
		}
		return false
	})
	scenario := sh.WriteFile("s.yaml", `groups:
- {name: dev, clients: 10, qos: 1, publish: "up/{client}", will: {topic: "gone/{client}", payload: offline, retain: true},
   stages: [{hold: 200ms, rate: 100}, storm: 800ms]}
- {name: app, qos: 1, persistent: true, subscribe: "up/#", stages: [hold: 500ms, storm]}
- {name: watch, subscribe: "gone/#"}`)
	m := sh.Bench("run --html "+sh.Home+"/run.html", scenario).Measures(exit.OK)
	e2e.Equal(t, "lost, reconnects and wills", []int64{m.Lost, m.Reconnects, wills.Load()}, []int64{0, 11, 10})
	e2e.Equal(t, "the events", []any{m.Events[0].Name(), m.Events[0].Clients, m.Events[1].Name()}, []any{"storm of dev", int64(10), "storm of app"})
	sh.Mqtk("sub", "-t", "#", "--retained-only", "-W", "300ms").Exits(exit.TimedOut).Stdout.Is("")
	sh.Tool("grep", "-c", `class="event bad"`, sh.Home+"/run.html").Succeeds().Stdout.Is("4\n")
}

func TestBenchShardsWithChurnMergeExactly(t *testing.T) {
	e2e.SkipIfShort(t, "the shards wait for a common start")
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, "max_queued_messages 0")
	m, files := runShards(sh, "--pubs 4 --subs 2 --persistent --churn 20 --rate 300 --count 300", []string{"1", "2", "3"})
	var reconnects int64
	for _, file := range files {
		reconnects += sh.Bench("report", file).Measures(exit.OK).Reconnects
	}
	e2e.Equal(t, "received, lost and reconnects", []int64{m.Received, m.Lost, m.Reconnects}, []int64{600, 0, reconnects})
	e2e.Between(t, "the reconnects", reconnects, 5, 1000)
}

// So many clients share their goroutines, which is a way of its own through the client.
func TestBenchWithACrowd(t *testing.T) {
	e2e.SkipIfShort(t, "it makes 4,000 connections")
	sh, _ := e2e.OnSandbox(t)
	scenario := sh.WriteFile("s.yaml", `groups:
- {clients: 2000, qos: 1, persistent: true, publish: "d/{client}", subscribe: "d/{client}", stages: [{hold: 1s, rate: 1000}, storm: 3s]}`)
	m := sh.Bench("run", scenario).Measures(exit.OK)
	e2e.Equal(t, "lost, reconnects and sessions lost", []int64{m.Lost, m.Reconnects, m.SessionsLost}, []int64{0, 2000, 0})
	e2e.Between(t, "received", m.Received, 1000, 4000)
}

func TestBenchConnFindsAFrozenBroker(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	e2e.OnEach(proxy, packet.PINGRESP, e2e.Drop)
	m := sh.Bench("conn --clients 5 --duration 0 --drain 300ms").Measures(exit.Lost)
	e2e.Equal(t, "the errors", m.Errors, map[string]int64{"dropped: no answer to a ping within 300ms": 5})
}
