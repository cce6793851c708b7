package load

import (
	"reflect"
	"testing"

	"mqtk/bench/result"
	"mqtk/internal/client"
)

func TestAnEventLastsUntilAllAreBackAndTheBacklogHasArrived(t *testing.T) {
	t.Parallel()
	const start, ms = 1_000_000_000, 1000
	m := newMeter(false)
	m.start(start)
	var a, b presence
	comeBack := func(p *presence, at int64) {
		m.noteConnack(p, &client.Connected{Again: true})
		m.noteSubscribed(p, start+at*ms)
	}
	arrive := func(due, at int64) {
		m.addArrivals(&arrivals{at: start + at*ms, fresh: []sameDue{{start + due*ms, 1}}})
	}

	storm := m.beginStorm("g", start+1000*ms)
	m.noteDrop(&a, storm, start+1000*ms)
	m.noteDrop(&b, storm, start+1000*ms)
	m.noteSubscribed(&a, start+1001*ms) // late news of the connection before
	comeBack(&a, 1100)
	comeBack(&b, 1300)
	arrive(1200, 1500)
	arrive(1400, 1600) // due after all were back

	m.noteDrop(&a, nil, start+2000*ms) // churn is no event
	comeBack(&a, 2010)

	m.noteLoss(&a, start+5000*ms)
	comeBack(&a, 5100)
	m.noteLoss(&b, start+5200*ms) // soon enough to be the same outage, and never back

	var got result.Result
	m.fill(&got)
	want := []result.Event{
		{Kind: result.Storm, Group: "g", At: 1, Clients: 2, Back: new(300.0), Drained: new(500.0)},
		{Kind: result.Outage, At: 5, Clients: 2},
	}
	if !reflect.DeepEqual(got.Events, want) || got.Reconnects != 4 {
		t.Errorf("got %+v after %d reconnects", got.Events, got.Reconnects)
	}
}
