package store

import (
	"cmp"
	"slices"

	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// Outbox reads the messages that have no flow, each once, as any process adds them. It serves one client.
type Outbox struct {
	session *Session

	after int64 // the last key that was read
	page  page
}

// Outbox returns a reader that starts at the oldest message.
func (s *Session) Outbox() *Outbox { return &Outbox{session: s} }

// Visit visits, in order, the messages that were not read yet. visit may use the session.
func (o *Outbox) Visit(visit Visit) error {
	for {
		// The messages are copied a page at a time, so that the database is not locked during a visit.
		o.page.clear()
		start := o.after
		err := o.session.db.run(func() { o.after = o.session.readOutbox(start, pageMessages, o.page.add) })
		if err != nil || o.after == start {
			return err
		}

		for i := range o.page.entries {
			e := &o.page.entries[i]
			if err := visit(&e.Message, e.origin); err != nil {
				return err
			}
		}
	}
}

// readOutbox is [Session.readMessages] less those that have a flow. It returns the last key that it has passed.
func (s *Session) readOutbox(after, limit int64, visit func(state.Origin, *packet.Message)) (last int64) {
	last = after
	s.readMessages(after, limit, func(origin state.Origin, m *packet.Message) {
		last = origin.Key
		if _, begun := s.flow(origin.Key); !begun {
			visit(origin, m)
		}
	})
	return last
}

// flow finds the flow of a message.
func (s *Session) flow(key int64) (f Flow, found bool) {
	if len(s.Flows) == 0 || key > s.Flows[len(s.Flows)-1].Key {
		return f, false
	}
	i, found := slices.BinarySearchFunc(s.Flows, key, func(f Flow, key int64) int { return cmp.Compare(f.Key, key) })
	return s.Flows[i], found
}

// Unsent counts the outgoing messages: those with a flow, and the outbox.
func (s *Session) Unsent() (n int64, err error) {
	err = s.db.run(func() { n = s.db.queryInt(`SELECT count(*) FROM messages`) })
	return n, err
}
