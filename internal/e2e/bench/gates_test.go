package bench_test

import (
	"io"
	"math"
	"net/http"
	"os"
	"regexp"
	"testing"
	"time"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestBenchAgainstABaseline(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	const load = "-q 1 --rate 100 --count 20"
	fast := sh.WriteFile("fast.json", sh.Bench(load).Exits(exit.OK).Stdout.String())
	proxy.Slow(mqtttest.Pace{RoundTrip: 600 * time.Millisecond})
	run := sh.Bench(load+" --max-regress 10% --baseline", fast)
	run.Measures(exit.CheckFailed)
	run.Stderr.Await(`2 thresholds failed: the rate was .*; p99 was .* within 10% of the baseline's`)
	sh.Bench("report --max-regress 0 --baseline", sh.WriteFile("slow.json", run.Stdout.String()), fast).Measures(exit.OK)

	before := proxy.Connections()
	sh.Bench(load+" --size 50 --baseline", fast).Fails(exit.Usage, `fast.json is of a different load: size was 100 bytes and is 50 bytes`)
	sh.Bench("--max-regress 5%").Fails(exit.Usage, `needs --baseline`)
	e2e.Equal(t, "the connections", proxy.Connections(), before)
}

func TestBenchBaselineTellsScenariosApart(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	const group = "groups: [{publish: a, rate: 100, count: 10, size: "
	saved := sh.WriteFile("saved.json", sh.Bench("run", sh.WriteFile("a.yaml", group+"50}]")).Exits(exit.OK).Stdout.String())
	sh.Bench("run --max-regress 99% --baseline", saved, sh.WriteFile("renamed.yaml", group+"50}]")).Measures(exit.OK)
	sh.Bench("run --baseline", saved, sh.WriteFile("a.yaml", group+"60}]")).Fails(exit.Usage, `different load: groups was`)
}

func TestBenchFindMaxScalesEveryGroup(t *testing.T) {
	e2e.SkipIfShort(t, "it makes many runs")
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	dropDeliveries(proxy, 101, math.MaxInt)
	scenario := sh.WriteFile("s.yaml", `drain: 200ms
groups: [{publish: a, rate: 20, duration: 500ms}, {publish: b, stages: [{hold: 500ms, rate: 60}]}, {subscribe: "#"}]`)
	m := sh.Bench("run --find-max --max-loss 0", scenario).Measures(exit.OK)
	e2e.Between(t, "the highest rate", m.Search.MaxRate, 80, 200)
	e2e.Between(t, "the scale", m.Settings.Scale, m.Search.MaxRate/80-0.01, m.Search.MaxRate/80+0.01)
	e2e.Between(t, "the second step's target", m.Search.Steps[1].Rate.Target, 159, 161)
	sh.Bench("run --find-max", sh.WriteFile("s.yaml", "groups: [{publish: a, count: 5}]")).Fails(exit.Usage, `a group has none`)
}

func TestBenchServesMetrics(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	acked := expectNth(proxy, 100, packet.PUBACK, mqtttest.ToBroker)
	run := sh.Bench("-q 1 --pubs 2 --duration 1m --metrics 0").Start()
	url := run.Stderr.Await(`http://127\.0\.0\.1:\d+/metrics`)[0]
	acked.Wait(t)
	response, err := http.Get(url)
	e2e.Must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	e2e.Must(t, err)
	run.Signal(os.Interrupt)
	run.Exits(exit.Interrupted)

	for _, want := range []string{`connections 3\n`, `received_total [1-9]\d\d`, `latency_seconds_bucket\{le="60"\} [1-9]\d\d`} {
		if !regexp.MustCompile(`\nmqtk_bench_` + want).Match(text) {
			t.Errorf("no %s in:\n%s", want, text)
		}
	}
	sh.Tool("promtool", "check", "metrics").Reading(string(text)).Succeeds()
}
