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

	session *Session
	batch   page
}

// Queue returns a way to add to the outbox. A client may use the session meanwhile, in any process.
func (s *Session) Queue() *Queue { return &Queue{session: s} }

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

// Send commits the batch.
func (q *Queue) Send() error {
	entries := q.batch.entries
	if len(entries) == 0 {
		return nil
	}
	defer q.batch.clear()
	err := q.session.db.transact(func() {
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
	})
	if err == nil {
		q.Committed += int64(len(entries))
	}
	return err
}
