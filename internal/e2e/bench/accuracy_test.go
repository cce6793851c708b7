package bench_test

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mqtk/bench/result"
	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestBenchCountsEachFaultExactly(t *testing.T) {
	t.Parallel()
	scattered := []int{1, 2, 3, 40, 60, 61, 90, 120, 150, 180}
	for name, c := range map[string]struct {
		flags            string
		acked            int64
		dropped, doubled []int
	}{
		"scattered":        {"--rate 1000", 0, scattered, []int{4, 30, 31, 100, 199}},
		"the last dropped": {"--rate 1000", 0, []int{191, 192, 193, 194, 195, 196, 197, 198, 199, 200}, []int{4, 30, 31, 100, 190}},
		"the last doubled": {"--rate 0 -V 311", 0, scattered, []int{196, 197, 198, 199, 200}},
		"QoS 1":            {"--rate 0 -q 1", 200, scattered, []int{4, 30, 31, 100, 199}},
	} {
		e2e.Parallel(t, name, func(t *testing.T) {
			sh, proxy := e2e.ThroughProxy(t)
			var held *packet.Publish
			onPublish(proxy, mqtttest.ToClient, func(n int, p *packet.Publish) []packet.Packet {
				switch {
				case slices.Contains(c.dropped, n):
					return nil
				case slices.Contains(c.doubled, n):
					return []packet.Packet{p, p}
				case n == 10 || n == 70 || n == 130:
					held = p
					return nil
				case n == 11 || n == 71 || n == 131:
					return []packet.Packet{p, held}
				}
				return []packet.Packet{p}
			})
			sh.Bench("--count 200 --drain 1s " + c.flags).Measures(exit.OK).
				Counts(e2e.MessageCounts{Sent: 200, Acked: c.acked, Received: 190, Lost: 10, Duplicated: 5, Reordered: 3})
		})
	}
}

func TestBenchIgnoresOtherTrafficAndWarmup(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	sh.Mqtk("pub", "-r", "line", "kept").Succeeds()
	startUnderLoad(sh.Bench("-t line --rate 200 --duration 1h"), proxy)
	// Only the run under test has QoS 1, so one more than it counts is from its warm-up.
	warmedUp := expectNth(proxy, 201, packet.PUBACK, mqtttest.ToClient)
	sh.Bench("-t line -q 1 --rate 500 --warmup 400ms --duration 400ms").Measures(exit.OK).
		Counts(e2e.MessageCounts{Sent: 200, Acked: 200, Received: 200})
	warmedUp.Wait(t)
}

func TestBenchWaitsOutABacklogOfWarmup(t *testing.T) {
	e2e.SkipIfShort(t, "the backlog takes 2 s")
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	// Other traffic is the clock: each of its messages lets one of the run's through, for 2 s in all.
	var held []packet.Packet
	onPublish(proxy, mqtttest.ToClient, func(_ int, p *packet.Publish) (released []packet.Packet) {
		if len(p.Payload) != 50 {
			held = append(held, p)
		} else if len(held) > 0 {
			released, held = held[:1], held[1:]
		}
		return released
	})
	ticking := proxy.ExpectType(packet.PUBLISH)
	sh.Bench("pub -t line --size 50 --rate 10 --duration 1h").Start()
	ticking.Wait(t)
	sh.Bench("-t line --rate 100 --warmup 200ms --count 1 --drain 1s").Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 1, Received: 1})
}

// What a flood leaves in the buffers would be worked off in the measured time.
func TestBenchWarmupDoesNotRunAhead(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for the drain to run out")
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	e2e.OnEach(proxy, packet.PINGREQ, e2e.Drop)
	var published atomic.Int64
	proxy.Expect(func(s mqtttest.Seen) bool {
		if s.Packet.Type() == packet.PUBLISH {
			published.Add(1)
		}
		return false
	})
	sh.Bench("pub --rate 0 --warmup 500ms --count 1 --drain 300ms").Measures(exit.Lost)
	e2e.Between(t, "what was sent with nothing confirmed", published.Load(), 1, 256)
}

// It is not parallel, so that the other bench tests add no delay of theirs.
func TestBenchShowsADelayInTheMedian(t *testing.T) {
	e2e.SkipIfShort(t, "it measures real time")
	sh, proxy := e2e.ThroughProxy(t, e2e.NoNagle)
	onPublish(proxy, mqtttest.ToBroker, func(_ int, p *packet.Publish) []packet.Packet {
		time.Sleep(50 * time.Millisecond)
		return []packet.Packet{p}
	})
	// Each publisher's messages are 200 ms apart, so that none waits out another's delay.
	m := sh.Bench("-q 1 --pubs 8 --rate 40 --duration 1s").Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 40, Acked: 40, Received: 40})
	e2e.Between(t, "the median", m.Latency.P50, 49.9, 90)
	e2e.Between(t, "the median to the acknowledgement", m.AckLatency.P50, 49.9, 90)
}

// With a window of one, a clock that began at the sending would see just one late message.
func TestBenchShowsAFreezeInThePercentiles(t *testing.T) {
	e2e.SkipIfShort(t, "it measures real time")
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t, e2e.NoNagle)
	run := startUnderLoad(sh.Bench("-q 1 -M 1 --rate 100 --duration 5s"), proxy)
	proxy.Freeze()
	time.Sleep(time.Second)
	proxy.Thaw()
	m := run.Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 500, Acked: 500, Received: 500})
	// A fifth of the messages were due in the freeze, and waited evenly from 0 to 1 s.
	e2e.Between(t, "the median", m.Latency.P50, 0, 400)
	e2e.Between(t, "p90", m.Latency.P90, 450, 1500)
	e2e.Between(t, "p99", m.Latency.P99, 900, 2000)
}

func TestBenchAgreesWithMosquittoSub(t *testing.T) {
	t.Parallel()
	for _, pubs := range []string{"1", "100"} {
		e2e.Parallel(t, pubs+" publishers", func(t *testing.T) {
			sh, proxy := e2e.ThroughProxy(t)
			witness := sh.MosquittoClient("mosquitto_sub", proxy, "5", "-t", "line/#", "-q", "1", "-v").Subscribed(proxy)
			m := sh.Bench("-t line --topics 3 -q 1 --rate 500 --duration 1s --pubs", pubs).Measures(exit.OK).
				Counts(e2e.MessageCounts{Sent: 500, Acked: 500, Received: 500})
			e2e.Equal(t, "the target", m.Rate.Target, 500)
			sh.Mqtk("pub", "-q", "1", "line/end", "over").Succeeds()
			witness.Stdout.Await(`^line/end over\n`)
			e2e.Equal(t, "mosquitto_sub's count", strings.Count(witness.Stdout.String(), "\n")-1, 500)
		})
	}
}

func TestBenchExpectsACopyForEachThatDoesNotShare(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, _ := e2e.OnMosquitto(t)
		const load = "--pubs 2 --subs 3 --topics 5 -q 2 --count 300 -V "
		sh.Bench(load + version).Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 300, Acked: 300, Received: 900})
		sh.Bench(load+version, "--shared").Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 300, Acked: 300, Received: 300})
	})
}

func TestBenchSaysWhyNothingArrived(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, mqtttest.ACLFile(t, "topic readwrite open/#"))
	sh.Bench("-V 311 --count 10 --drain 500ms").Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 10, Lost: 10}).WarnsOf(`access rules`)
}

func TestBenchSaysWhenItCannotKeepUp(t *testing.T) {
	t.Parallel()
	// A count that is out of reach must not outlast the duration.
	for _, flags := range []string{"", "--count 1000000000"} {
		e2e.Parallel(t, flags, func(t *testing.T) {
			sh, _ := e2e.OnMosquitto(t)
			m := sh.Bench("pub -q 1 --rate 100M --duration 100ms " + flags).Measures(exit.OK).WarnsOf(`generator.* could not keep up`)
			e2e.Equal(t, "kept_up", m.Generator.KeptUp, false)
			e2e.Equal(t, "sent + unsent", m.Sent+m.Generator.Unsent, 10_000_000)
		})
	}
}

func checkStatuses(checks []result.Check) map[string]string {
	statuses := map[string]string{}
	for _, c := range checks {
		statuses[c.ID] = c.Status
	}
	return statuses
}

func TestBenchThresholds(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	dropDeliveries(proxy, 11, 12)
	run := sh.Bench("--rate 500 --count 100 --drain 1s --max-loss 1 --max-p99 1m --min-rate 1")
	e2e.Equal(t, "the checks", checkStatuses(run.Measures(exit.CheckFailed).Checks),
		map[string]string{"bench.max_loss": "fail", "bench.max_p99": "pass", "bench.min_rate": "pass"})
	run.Stderr.Await(`^mqtk: 1 threshold failed: 2 of 100 lost`)

	saved := sh.WriteFile("run.json", run.Stdout.String())
	for flags, code := range map[string]exit.Code{
		"--max-loss 2": exit.OK, "--max-loss 2%": exit.OK, "--max-loss 1.9%": exit.CheckFailed,
		"--max-p99 1us": exit.CheckFailed, "--min-rate 501": exit.CheckFailed,
	} {
		sh.Bench("report "+flags, saved).Measures(code)
	}
}

func TestBenchFindsTheHighestRate(t *testing.T) {
	e2e.SkipIfShort(t, "each step of the search takes real time")
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t, e2e.NoNagle)
	// In steps of half a second, the 51st message comes at rates over 100 a second.
	onPublish(proxy, mqtttest.ToClient, func(n int, p *packet.Publish) []packet.Packet {
		if n == 51 {
			return nil
		}
		return []packet.Packet{p}
	})
	run := sh.Bench("--find-max --rate 52 --duration 500ms --drain 500ms --max-loss 0")
	search := run.Measures(exit.OK).Search
	// A busy machine may fail a step that the proxy let pass, but never the reverse.
	e2e.Between(t, "the highest rate", search.MaxRate, 1, 100)
	var highest float64
	for _, step := range search.Steps {
		run.Stderr.Await(`^mqtk: at \S+: .*; (pass|fail)`)
		if step.Passed {
			highest = max(highest, step.Rate.Target)
		}
		e2e.Equal(t, "the loss of "+step.String(), step.Lost > 0, step.Rate.Target > 100)
	}
	e2e.Between(t, "the best step's rate", highest, search.MaxRate, search.MaxRate+1)
	e2e.Between(t, "the number of steps", len(search.Steps), 4, 20)
}

func TestBenchScenarioShowsItsShape(t *testing.T) {
	e2e.SkipIfShort(t, "its stages take 4 s")
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	m := sh.Bench("run", sh.WriteFile("plant.yaml", `
groups:
  - name: sensors
    clients: 4
    qos: 1
    publish: plant/{client}/temp
    payload: '{"temp":{random:10:30},"id":"{stamp}"}'
    stages: [{ramp: 1s, rate: 200}, {hold: 1s}, {spike: 1s, rate: 600}, {hold: 1s}]
  - {name: all, qos: 1, subscribe: plant/#}
  - {name: first, subscribe: plant/0/+}
`)).Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 1100, Acked: 1100, Received: 1100 + 275})
	if len(m.Series) < 4 {
		t.Fatalf("the series has %d seconds, want 4", len(m.Series))
	}
	// Nothing is sent early, and what is late slips into the next second.
	var due, sent int64
	for i, n := range []int64{100, 200, 600, 200} {
		due += n
		sent += m.Series[i].Sent
		e2e.Between(t, "what was sent by the end of a stage", sent, due-n/2, due)
	}
}
