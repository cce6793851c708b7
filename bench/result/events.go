package result

import (
	"cmp"
	"errors"
	"math"
	"slices"
)

// EventKind is who dropped the connections of an [Event].
type EventKind string

// The kinds.
const (
	Storm  EventKind = "storm"  // the scenario did
	Outage EventKind = "outage" // the broker or the network did
)

// Event is a time in which many clients were away. Back and Drained are milliseconds from At.
type Event struct {
	Kind    EventKind `json:"kind"`
	Group   string    `json:"group,omitempty"` // of a storm
	At      float64   `json:"at_s"`            // from the start of the series
	Clients int64     `json:"clients"`
	// Back is when the last client was connected and subscribed again. It is nil if one never was.
	Back *float64 `json:"all_back_ms,omitempty"`
	// Drained is when the last message arrived that was due before that. It is nil if that was not measured.
	Drained *float64 `json:"drained_ms,omitempty"`
}

// Name is as in "storm of sensors".
func (e Event) Name() string {
	if e.Group == "" {
		return string(e.Kind)
	}
	return string(e.Kind) + " of " + e.Group
}

// EventHeads names what [Event.Words] returns.
func EventHeads() []string { return []string{"", "at", "clients", "all back", "drained"} }

// Words is the event as a row of a table.
func (e Event) Words() []string {
	back, drained := "never", "-"
	if e.Back != nil {
		back = Millis(*e.Back)
	}
	if e.Drained != nil {
		drained = Millis(*e.Drained)
	}
	return []string{e.Name(), decimal(e.At, 1) + " s", Thousands(e.Clients), back, drained}
}

func (e Event) validate() error {
	if e.Kind != Storm && e.Kind != Outage {
		return errors.New("the kind of an event is not known")
	}
	none := new(0.0)
	return cmp.Or(checkRange("a time", longestTime, e.At, *cmp.Or(e.Back, none), *cmp.Or(e.Drained, none)),
		checkRange("the clients of an event", largestCount, e.Clients))
}

// sameMoment, in seconds, is how far apart two parts may see one event begin.
const sameMoment = 1

// addEvents joins the events of a part with those that the earlier parts saw too. shift is how much later the part started.
func (m *merger) addEvents(events []Event, shift float64) {
	joined := make([]bool, len(m.Events))
	for _, e := range events {
		e.At = toMicros(max(0, e.At+shift))
		nearest, distance := -1, float64(sameMoment)
		for i := range joined {
			earlier := m.Events[i]
			if d := math.Abs(earlier.At - e.At); !joined[i] && earlier.Name() == e.Name() && d < distance {
				nearest, distance = i, d
			}
		}
		if nearest < 0 {
			m.Events = append(m.Events, e)
			continue
		}
		joined[nearest] = true
		m.Events[nearest] = m.Events[nearest].joinedWith(e)
	}
	slices.SortStableFunc(m.Events, func(a, b Event) int { return cmp.Compare(a.At, b.At) })
}

func (e Event) joinedWith(other Event) Event {
	sum := Event{Kind: e.Kind, Group: e.Group, At: min(e.At, other.At), Clients: e.Clients}
	addCapped(&sum.Clients, other.Clients)
	if e.Back == nil || other.Back == nil {
		return sum
	}
	since := func(part Event, ms *float64) float64 {
		return math.Round((part.At-sum.At)*1e6+*cmp.Or(ms, part.Back)*1000) / 1000
	}
	sum.Back = new(max(since(e, e.Back), since(other, other.Back)))
	if e.Drained != nil || other.Drained != nil {
		sum.Drained = new(max(since(e, e.Drained), since(other, other.Drained)))
	}
	return sum
}
