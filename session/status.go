package session

import (
	"errors"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

// outboxPreview is how many of the outbox's messages a status describes.
const outboxPreview = 5

// status is a session at one moment, as list and show give it.
type status struct {
	identity
	User    string        `json:"username,omitempty"`
	File    string        `json:"file"`
	InUse   bool          `json:"in_use"`
	Verdict state.Verdict `json:"verdict,omitempty"` // of the last connection
	// ExpiresAt is when the broker may drop its side. It is absent for a session in use.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	lists
	Flows      []flow    `json:"flows"`
	Unsent     int64     `json:"unsent"` // the outgoing flows and the outbox together
	Outbox     int64     `json:"outbox"`
	OutboxHead []summary `json:"outbox_head"`

	// Destination is the other end of a bridge. Its unsent messages are the spool, and count in Unsent here too.
	Destination *status   `json:"destination,omitempty"`
	Bridge      []setting `json:"bridge,omitempty"`

	belief state.Belief
}

type flow struct {
	Direction string `json:"direction"`
	ID        uint16 `json:"id"`
	Step      string `json:"step"`
	*summary         // of an outgoing message
}

type summary struct {
	Topic string `json:"topic"`
	QoS   byte   `json:"qos"`
	Bytes int    `json:"bytes"`
}

var errEnough = errors.New("enough messages")

func readStatus(dir store.Dir, name string) (*status, error) {
	s, err := dir.Read(name)
	if err != nil {
		return nil, err
	}
	defer s.Close()
	inUse := dir.InUse(name)
	st, err := statusOf(s, inUse)
	if err != nil || s.Destination == nil {
		return st, err
	}

	st.Bridge = settingsOf(s.Bridge)
	st.Destination, err = statusOf(s.Destination, inUse)
	if err != nil {
		return nil, err
	}
	st.Unsent += st.Destination.Unsent
	return st, nil
}

func statusOf(s *store.Session, inUse bool) (st *status, err error) {
	st = &status{
		identity: identityOf(s), File: s.Path(), InUse: inUse, lists: listsOf(s),
		Flows: []flow{}, OutboxHead: []summary{}, belief: s.Belief,
	}
	for _, setting := range s.Settings {
		if setting.Name == "username" {
			st.User = setting.Value
		}
	}
	if last := len(s.History) - 1; last >= 0 {
		st.Verdict = s.History[last].Verdict
	}
	if end, expires := s.Belief.ExpiresAt(); expires && s.Belief.Held && !st.InUse {
		st.ExpiresAt = end.UTC()
	}
	st.Unsent, err = s.Unsent()
	if err != nil {
		return nil, err
	}
	st.Outbox = st.Unsent - int64(len(s.Flows))
	err = s.Messages(func(m *packet.Message, _ state.Origin) error {
		switch about := (summary{string(m.Topic), m.QoS, len(m.Payload)}); {
		case len(st.Flows) < len(s.Flows):
			f := s.Flows[len(st.Flows)]
			st.Flows = append(st.Flows, flow{"out", f.ID, f.Step.String(), &about})
		case len(st.OutboxHead) < outboxPreview:
			st.OutboxHead = append(st.OutboxHead, about)
		default:
			return errEnough
		}
		return nil
	})
	if err != nil && !errors.Is(err, errEnough) {
		return nil, err
	}
	for id := range s.Inbound.Held.All() {
		st.Flows = append(st.Flows, flow{Direction: "in", ID: id, Step: "awaiting PUBREL"})
	}
	return st, nil
}
