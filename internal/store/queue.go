package store

import (
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// Queue adds QoS 1 and 2 messages to the outbox, with one commit for each batch.
// In a new session, their keys count from 1.
type Queue struct {
	// Committed counts the messages that are on disk.
	Committed int64
	// Grown has a value after each commit.
	Grown chan struct{}

	session *Session
	batch   page
}

// Queue returns a way to add to the outbox. A client may use the session meanwhile, in any process.
func (s *Session) Queue() *Queue { return &Queue{session: s, Grown: make(chan struct{}, 1)} }

// Publish adds a copy of m to the batch, and commits the batch if it is full.
func (q *Queue) Publish(m *packet.Message) error { return q.PublishWith(m, state.Origin{}) }

// PublishWith is [Queue.Publish] for a message that may have been accepted earlier.
func (q *Queue) PublishWith(m *packet.Message, origin state.Origin) error {
	origin.Lasting = len(m.Payload) >= pageBytes // it fills the batch, so it is written before this returns
	q.batch.add(origin, m)
	if q.batch.isFull() {
		return q.Send()
	}
	return nil
}

// Stage adds a copy of m to a batch that [Session.Forward] commits, and reports whether that is full.
func (q *Queue) Stage(m *packet.Message) (full bool) {
	q.batch.add(state.Origin{}, m)
	return q.batch.isFull()
}

// Send commits the batch.
func (q *Queue) Send() error {
	if len(q.batch.entries) == 0 {
		return nil
	}
	err := q.session.db.transact(q.write)
	q.end(err)
	return err
}

// write is for within a transaction, after which [Queue.end] must follow.
func (q *Queue) write() {
	entries := q.batch.entries
	for i := range entries {
		q.session.insertMessage(&entries[i].Message)
		accepted := entries[i].origin.Accepted
		if i+1 < len(entries) && entries[i+1].origin.Accepted.Equal(accepted) {
			continue
		}
		if accepted.IsZero() {
			accepted = time.Now()
		}
		q.session.recordArrival(accepted)
	}
}

func (q *Queue) end(err error) {
	if err == nil {
		q.Committed += int64(len(q.batch.entries))
		select {
		case q.Grown <- struct{}{}:
		default:
		}
	}
	q.batch.clear()
}
