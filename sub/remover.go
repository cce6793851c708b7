package sub

import (
	"context"
	"slices"
	"sync"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/store"
)

// remover is --remove-retained. The handler only notes topics: to publish, it
// might have to wait for acknowledgements that its own goroutine has to read.
type remover struct {
	batch [][]byte // only the handler uses it
	due   chan struct{}

	mu      sync.Mutex
	written [][]byte
	qos     byte
}

func (r *remover) note(topic []byte) { r.batch = append(r.batch, slices.Clone(topic)) }

// flushed releases the topics whose messages are now safe.
func (r *remover) flushed() {
	if len(r.batch) == 0 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.written, r.batch = append(r.written, r.batch...), nil
	select {
	case r.due <- struct{}{}:
	default:
	}
}

func (r *remover) connected(e client.Connected) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.qos = min(1, e.Limits.MaxQoS)
}

func (r *remover) publish(c *client.Client) error {
	r.mu.Lock()
	topics, qos := r.written, r.qos
	r.written = nil
	r.mu.Unlock()
	for _, topic := range topics {
		if err := c.Publish(&packet.Message{Topic: topic, QoS: qos, Retain: true}); err != nil {
			return err
		}
	}
	return c.Send()
}

// serve publishes until ctx ends, and then the rest. It returns once the broker has confirmed it all, or c has ended.
func (r *remover) serve(ctx context.Context, c *client.Client, session *store.Session) error {
	if session != nil {
		if _, err := session.SendOutbox(context.WithoutCancel(ctx), c, session.OutboxStart()); err != nil {
			return err
		}
	}
	for ended := false; !ended; {
		select {
		case <-r.due:
		case <-ctx.Done():
			ended = true
		}
		if err := r.publish(c); err != nil {
			return err
		}
	}
	return c.Flush(context.WithoutCancel(ctx))
}
