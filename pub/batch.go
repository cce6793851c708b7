package pub

import (
	"cmp"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

const (
	batchMessages = 64
	// largestBatched is the size of the largest message that is worth a copy.
	largestBatched = 512
)

// batcher is an outlet that hands small messages to the client several at a
// time. Taking the client's lock for each would be a third of the work at QoS 0.
type batcher struct {
	client  *client.Client
	lasting bool // the payloads never change
	held    []packet.Message
	bytes   []byte // behind the messages in held
}

func (b *batcher) Publish(m *packet.Message) error {
	if len(m.Topic)+len(m.Props)+len(m.Payload) > largestBatched {
		if err := b.handOver(); err != nil {
			return err
		}
		return b.client.PublishWith(m, state.Origin{Lasting: b.lasting})
	}

	if b.bytes == nil {
		b.bytes = make([]byte, 0, batchMessages*largestBatched)
	}
	b.held = append(b.held, packet.Message{})
	used := b.held[len(b.held)-1].CopyFrom(m, b.bytes[len(b.bytes):])
	b.bytes = b.bytes[:len(b.bytes)+len(used)]
	if len(b.held) == batchMessages {
		return b.handOver()
	}
	return nil
}

func (b *batcher) publishAlike(like *packet.Message, payloads [][]byte) error {
	if err := b.handOver(); err != nil {
		return err
	}
	return b.client.PublishAlike(like, payloads)
}

func (b *batcher) handOver() error {
	err := b.client.PublishBatch(client.All(b.held))
	b.held = b.held[:0]
	b.bytes = b.bytes[:0]
	return err
}

func (b *batcher) Send() error { return cmp.Or(b.handOver(), b.client.Send()) }
