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
		Format: exportFormat, identity: identityOf(s), Settings: []setting{}, Unsure: s.Belief.Unsure, lists: listsOf(s),
		AwaitingPubrel: slices.AppendSeq([]uint16{}, s.Inbound.Held.All()),
	}
	for _, stored := range s.Settings {
		if utf8.ValidString(stored.Value) {
			d.Settings = append(d.Settings, setting{Name: stored.Name, Value: stored.Value})
		} else {
			d.Settings = append(d.Settings, setting{Name: stored.Name, Binary: []byte(stored.Value)})
		}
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
	for _, entry := range d.Settings {
		s.Settings = append(s.Settings, store.Setting{Name: entry.Name, Value: entry.Value + string(entry.Binary)})
	}
	for _, part := range []func(*store.Session) error{connect.CheckStored, d.fillSubscriptions, d.fillHistory, d.fillInbound} {
		if err := part(s); err != nil {
			return err
		}
	}
	return nil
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
