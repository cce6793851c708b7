package session

import (
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"mqtk/internal/connect"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
	"mqtk/internal/topic"
)

const (
	exportFormat = 1
	// outgoingKey holds the messages, which are streamed. It sorts after "name",
	// so that comes first even in a file whose keys were sorted.
	outgoingKey = "outgoing"
	flowKey     = "flow"
	// destinationKey marks an outgoing message of a bridge that goes to its destination.
	destinationKey = "to_destination"
)

// document is an export, less its outgoing messages.
type document struct {
	Format int `json:"mqtk_session"`
	identity
	Settings []setting `json:"settings"`
	// OnBroker is absent while the broker is not known to hold the session.
	OnBroker *onBroker `json:"on_broker,omitempty"`
	Unsure   bool      `json:"connect_unanswered,omitempty"`
	lists
	AwaitingPubrel []uint16 `json:"awaiting_pubrel"`
	Recent         *recent  `json:"recent,omitempty"`
	// A bridge also has its own flags, and its other end.
	Bridge      []setting `json:"bridge,omitempty"`
	Destination *document `json:"destination,omitempty"`
}

type onBroker struct {
	Expiry *uint32 `json:"expiry_s"`
}

type setting struct {
	Name   string `json:"name"`
	Value  string `json:"value"`
	Binary []byte `json:"value_base64,omitempty"` // for a value that is not UTF-8
}

// recent is [state.Redeliveries].
type recent struct {
	Marks     []byte `json:"checksums"`
	LastID    uint16 `json:"last_id"`
	ReusesIDs bool   `json:"reuses_ids"`
	RisingIDs bool   `json:"rising_ids,omitempty"`
	Attempts  byte   `json:"attempts"`
}

// progress is how far an outgoing message has got. One in the outbox has none.
type progress struct {
	ID   uint16 `json:"id"`
	Step string `json:"step"`
}

func documentOf(s *store.Session) *document {
	d := &document{
		Format: exportFormat, identity: identityOf(s), Settings: settingsOf(s.Settings), Unsure: s.Belief.Unsure, lists: listsOf(s),
		AwaitingPubrel: slices.AppendSeq([]uint16{}, s.Inbound.Held.All()),
	}
	if s.Destination != nil {
		d.Destination = documentOf(s.Destination)
		d.Bridge = settingsOf(s.Bridge)
	}
	if s.Belief.Held {
		d.OnBroker = &onBroker{finite(s.Belief.Expiry)}
	}
	if e := s.Inbound.Redeliveries; e != nil {
		d.Recent = &recent{LastID: e.LastID, ReusesIDs: e.ReusesIDs, RisingIDs: e.RisingIDs, Attempts: e.Attempts}
		for _, mark := range e.Marks {
			d.Recent.Marks = append(d.Recent.Marks, byte(mark>>8), byte(mark))
		}
	}
	return d
}

// fill checks every field, and copies it into s.
func (d *document) fill(s *store.Session) (err error) {
	s.Created = d.Created
	s.Broker = d.Broker
	s.ClientID = d.ClientID
	s.Expiry = orNever(d.Expiry)
	s.Belief = state.Belief{LastSeen: d.LastSeen, Unsure: d.Unsure, Unsettled: d.Unsettled}
	if d.OnBroker != nil {
		s.Belief.Held = true
		s.Belief.Expiry = orNever(d.OnBroker.Expiry)
	}
	if d.Unsettled != "" && !d.Unsettled.Mismatch() {
		return fmt.Errorf("unsettled is %q, which is no mismatch", d.Unsettled)
	}
	if d.Protocol != "" {
		s.Version, err = versionNamed(d.Protocol)
		if err != nil {
			return err
		}
	}
	s.Settings = storedSettings(d.Settings)
	for _, part := range []func(*store.Session) error{connect.CheckStored, d.fillSubscriptions, d.fillHistory, d.fillInbound} {
		if err := part(s); err != nil {
			return err
		}
	}
	switch {
	case d.Destination == nil && s.Destination != nil:
		return errors.New("it has messages for a destination, and no destination")
	case d.Destination == nil:
		return nil
	case d.Destination.Destination != nil:
		return errors.New("a destination cannot have one of its own")
	}
	s.Bridge = storedSettings(d.Bridge)
	return d.Destination.fill(s.AddDestination())
}

func settingsOf(stored []store.Setting) []setting {
	settings := []setting{}
	for _, s := range stored {
		if utf8.ValidString(s.Value) {
			settings = append(settings, setting{Name: s.Name, Value: s.Value})
		} else {
			settings = append(settings, setting{Name: s.Name, Binary: []byte(s.Value)})
		}
	}
	return settings
}

func storedSettings(settings []setting) (stored []store.Setting) {
	for _, s := range settings {
		stored = append(stored, store.Setting{Name: s.Name, Value: s.Value + string(s.Binary)})
	}
	return stored
}

func versionNamed(name string) (packet.Version, error) {
	for v := packet.V31; v <= packet.V5; v++ {
		if v.String() == name {
			return v, nil
		}
	}
	return 0, fmt.Errorf("the protocol is %q, and must be 3.1, 3.1.1 or 5", name)
}

func (d *document) fillSubscriptions(s *store.Session) error {
	filters := slices.Clone(d.Unsubscribing)
	for _, entry := range d.Subscriptions {
		w := state.Subscription{Subscription: packet.Subscription{
			Filter: entry.Filter, QoS: entry.QoS, NoLocal: entry.NoLocal, RetainAsPublished: entry.RetainAsPublished, RetainHandling: entry.RetainHandling,
		}}
		if entry.Granted != nil {
			w.Confirmed = true
			w.Granted = *entry.Granted
		}
		if w.QoS > 2 || w.Granted > 2 || w.RetainHandling > packet.RetainNever {
			return fmt.Errorf("the subscription to %q has a QoS or retain handling above 2", w.Filter)
		}
		s.Wanted = append(s.Wanted, w)
		filters = append(filters, w.Filter)
	}
	slices.Sort(filters)
	for i, filter := range filters {
		if err := topic.CheckFilter(filter); err != nil {
			return fmt.Errorf("bad filter %q: %w", filter, err)
		} else if i > 0 && filter == filters[i-1] {
			return fmt.Errorf("the filter %q is there twice", filter)
		}
	}
	s.Unwanted = d.Unsubscribing
	return nil
}

func (d *document) fillHistory(s *store.Session) error {
	for _, c := range d.History {
		version, err := versionNamed(c.Protocol)
		if err != nil {
			return fmt.Errorf("in the history, %w", err)
		}
		known := c.Verdict.Mismatch() || c.Verdict.MayContinue() || c.Verdict == state.New
		if !known || !slices.Contains([]state.Policy{"", state.Continue, state.Fail, state.Reset}, c.Action) {
			return fmt.Errorf("the history has the verdict %q with the action %q, which mqtk does not know", c.Verdict, c.Action)
		}
		s.History = append(s.History, store.Connection{At: c.Time, Version: version, Present: c.Present != nil && *c.Present, Verdict: c.Verdict, Action: c.Action})
	}
	return nil
}

func (d *document) fillInbound(s *store.Session) error {
	for _, id := range d.AwaitingPubrel {
		if id == 0 {
			return errors.New("awaiting_pubrel has the id 0")
		}
		s.Inbound.Held.Add(id)
	}
	r := d.Recent
	if r == nil {
		return nil
	}
	e := &state.Redeliveries{Marks: make([]uint16, len(r.Marks)/2), LastID: r.LastID, ReusesIDs: r.ReusesIDs, RisingIDs: r.RisingIDs, Attempts: r.Attempts}
	if len(r.Marks)%2 != 0 || !state.IsRedeliveryWindow(len(e.Marks)) {
		return fmt.Errorf("recent.checksums cannot have %d bytes", len(r.Marks))
	}
	for i := range e.Marks {
		e.Marks[i] = uint16(r.Marks[2*i])<<8 | uint16(r.Marks[2*i+1])
	}
	s.Inbound.Redeliveries = e
	return nil
}
