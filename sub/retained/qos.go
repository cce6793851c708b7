package retained

import (
	"context"
	"maps"
	"slices"

	"mqtk/internal/packet"
)

const (
	// A batch fits into mosquitto's default queue, with room for live messages.
	batchMessages = 500
	batchBytes    = 4 << 20
)

// qosFinder learns the QoS of messages that came at QoS 0, by asking for their
// topics by name, a batch at a time.
type qosFinder struct {
	fetcher *fetcher
	qos     byte // to ask for
	next    func(*packet.Message) error
	unknown int // messages that were passed on as they had come

	batch               []packet.Message
	nameBytes, allBytes int
}

func (q *qosFinder) add(ctx context.Context, m *packet.Message) error {
	const perFilter, perRequest = 3, 16 // bytes of a SUBSCRIBE beside the names
	request := q.nameBytes + len(m.Topic) + perFilter + perRequest
	if len(q.batch) == batchMessages || q.allBytes >= batchBytes || request > min(q.fetcher.limits.MaxPacket, packet.MaxField) {
		if err := q.flush(ctx); err != nil {
			return err
		}
	}
	q.batch = append(q.batch, m.Clone())
	q.nameBytes += len(m.Topic) + perFilter
	q.allBytes += m.Size(packet.V5)
	return nil
}

// flush passes the batch on.
func (q *qosFinder) flush(ctx context.Context) error {
	missing := map[string]int{} // each topic's place in the batch
	for i, m := range q.batch {
		missing[string(m.Topic)] = i
	}
	// A broker with a short queue sends only some each time.
	for before := 0; len(missing) > 0 && len(missing) != before; {
		before = len(missing)
		if err := q.fetch(ctx, missing); err != nil {
			return err
		}
	}
	q.unknown += len(missing)

	for i := range q.batch {
		if err := q.next(&q.batch[i]); err != nil {
			return err
		}
	}
	q.batch = q.batch[:0]
	q.nameBytes = 0
	q.allBytes = 0
	return nil
}

// fetch asks for the missing topics once, and deletes those that come.
func (q *qosFinder) fetch(ctx context.Context, missing map[string]int) error {
	names := slices.Sorted(maps.Keys(missing))
	take := func(m *packet.Message) (complete bool, err error) {
		if i, wanted := missing[string(m.Topic)]; wanted && m.Retain {
			q.batch[i] = m.Clone()
			delete(missing, string(m.Topic))
		}
		return len(missing) == 0, nil
	}
	if _, err := q.fetcher.fetch(ctx, query{filters: names, qos: q.qos, take: take}); err != nil {
		return err
	}
	return q.fetcher.unsubscribe(ctx, names)
}
