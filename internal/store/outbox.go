package store

import (
	"context"

	"mqtk/internal/client"
	"mqtk/internal/packet"
)

// SendOutbox publishes the messages after a key as one batch, and returns the last key that c took.
// Call it before publishing anything else, since the flows must be the first messages.
func (s *Session) SendOutbox(ctx context.Context, c *client.Client, after int64) (last int64, err error) {
	last, err = s.Messages(after, func(m *packet.Message, key int64) error {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return c.PublishStored(m, key)
	})
	if err != nil {
		return last, err
	}
	return last, c.Send()
}

// OutboxStart is the key that the outbox comes after. Ask before giving a client any message.
func (s *Session) OutboxStart() int64 {
	s.db.mu.Lock()
	defer s.db.mu.Unlock()
	return s.lastFlowKey()
}

func (s *Session) lastFlowKey() int64 {
	if len(s.Flows) == 0 {
		return 0
	}
	return s.Flows[len(s.Flows)-1].Key
}

// Unsent counts the outgoing messages: those with a flow, and the outbox.
func (s *Session) Unsent() (n int64, err error) {
	err = s.db.run(func() { n = s.db.queryInt(`SELECT count(*) FROM messages`) })
	return n, err
}

// Queue adds QoS 1 and 2 messages to the outbox, with one commit for each batch.
// In a new session, their keys count from 1.
type Queue struct {
	// Committed counts the messages that are on disk.
	Committed int64

	session *Session
	batch   page
}

// Queue returns a way to add to the outbox. A client may use the session meanwhile.
func (s *Session) Queue() *Queue { return &Queue{session: s} }

// Publish adds a copy of m to the batch, and commits the batch if it is full.
func (q *Queue) Publish(m *packet.Message) error {
	q.batch.add(0, m)
	if q.batch.isFull() {
		return q.Send()
	}
	return nil
}

// Send commits the batch.
func (q *Queue) Send() error {
	if len(q.batch.entries) == 0 {
		return nil
	}
	defer q.batch.clear()
	err := q.session.db.transact(func() {
		for i := range q.batch.entries {
			q.session.insertMessage(&q.batch.entries[i].Message)
		}
	})
	if err == nil {
		q.Committed += int64(len(q.batch.entries))
	}
	return err
}
