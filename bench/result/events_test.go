package result

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"mqtk/internal/output"
)

func TestReadFormat2(t *testing.T) {
	t.Parallel()
	data, err := os.ReadFile("testdata/format2.json")
	if err != nil {
		t.Fatal(err)
	}
	r, err := Read("format2.json", data)
	if err != nil {
		t.Fatal(err)
	}
	if again := printed(t, false, func(out output.Stream) error { return out.PrintJSON(r) }); again != strings.ReplaceAll(string(data), "\r", "") {
		t.Errorf("it came back as:\n%s", again)
	}
	if r.Measured(LostField) || r.Reconnects != 2 || len(r.Events) != 1 {
		t.Errorf("got %+v", r)
	}
}

func TestPartsJoinTheEventsThatTheyShare(t *testing.T) {
	t.Parallel()
	m := merger{Result: new(Result)}
	m.addEvents([]Event{
		{Kind: Storm, Group: "a", At: 1, Clients: 5, Back: new(100.0), Drained: new(900.0)},
		{Kind: Storm, Group: "a", At: 1.5, Clients: 5, Back: new(100.0)},
		{Kind: Outage, At: 9, Clients: 5, Back: new(100.0)},
	}, 0)
	m.addEvents([]Event{
		{Kind: Storm, Group: "a", At: 1, Clients: 4, Back: new(300.0), Drained: new(400.0)},
		{Kind: Storm, Group: "a", At: 1.5, Clients: 4, Back: new(50.0)},
		{Kind: Outage, At: 5, Clients: 1, Back: new(20.0)},
		{Kind: Outage, At: 9, Clients: 4},
	}, 0.01)
	want := []Event{
		{Kind: Storm, Group: "a", At: 1, Clients: 9, Back: new(310.0), Drained: new(900.0)},
		{Kind: Storm, Group: "a", At: 1.5, Clients: 9, Back: new(100.0)},
		{Kind: Outage, At: 5.01, Clients: 1, Back: new(20.0)},
		{Kind: Outage, At: 9, Clients: 9},
	}
	if !reflect.DeepEqual(m.Events, want) {
		t.Errorf("got %+v", m.Events)
	}
}

func TestABaselineWithoutAStampComparesTheAcknowledgements(t *testing.T) {
	t.Parallel()
	run := func(p99 float64) *Result {
		return &Result{Mode: Scenario, Settings: Settings{Subscribers: 1, QoS: 1}, Unmeasured: []string{LatencyField}, AckLatency: &Percentiles{P99: p99}}
	}
	baseline := Baseline{Result: run(10), MaxRegress: 10}
	for p99, passes := range map[float64]bool{11: true, 11.01: false} {
		if checks := baseline.judge(run(p99)); len(checks) != 2 || checks[1].Passed() != passes {
			t.Errorf("a p99 of %v gave %+v", p99, checks)
		}
	}
}
