package sub

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
	"mqtk/internal/store"
)

// remover is --remove-retained. The handler only notes topics: to publish, it
// might have to wait for acknowledgements that its own goroutine has to read.
type remover struct {
	batch [][]byte // only the handler uses it
	due   chan struct{}
	ended chan error

	mu      sync.Mutex
	written [][]byte
}

func newRemover() *remover {
	return &remover{due: make(chan struct{}, 1), ended: make(chan error, 1)}
}

func (r *remover) note(topic []byte) { r.batch = append(r.batch, slices.Clone(topic)) }

// flushed releases the topics whose messages are now safe.
func (r *remover) flushed() {
	if len(r.batch) == 0 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.written = append(r.written, r.batch...)
	r.batch = nil
	select {
	case r.due <- struct{}{}:
	default:
	}
}

func (r *remover) publish(c *client.Client) error {
	r.mu.Lock()
	topics := r.written
	r.written = nil
	r.mu.Unlock()

	qos := min(1, c.Connection().Limits.MaxQoS)
	for _, topic := range topics {
		if err := c.Publish(&packet.Message{Topic: topic, QoS: qos, Retain: true}); err != nil {
			return err
		}
	}
	return c.Send()
}

// start serves in the background. A failure stops the run.
func (r *remover) start(ctx context.Context, stop context.CancelCauseFunc, c *client.Client, session *store.Session) {
	go func() {
		err := r.serve(ctx, c, session)
		stop(err)
		r.ended <- err
	}()
}

// serve publishes until ctx ends, and then the rest. It returns once the broker has confirmed it all, or c has ended.
func (r *remover) serve(ctx context.Context, c *client.Client, session *store.Session) error {
	if session != nil {
		if err := cmp.Or(session.Outbox().Visit(c.PublishWith), c.Send()); err != nil {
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

// await waits for the removals for as long as the broker gets on with them, and only a moment after Ctrl-C.
func (r *remover) await(signals context.Context, c *client.Client, patience time.Duration) error {
	for signals.Err() == nil {
		before := c.Tally().Confirmed
		select {
		case err := <-r.ended:
			return err
		case <-signals.Done():
		case <-time.After(patience):
			if c.Tally().Confirmed == before {
				return exit.Lost.Errorf("the broker confirmed nothing for %v", patience)
			}
		}
	}
	select {
	case err := <-r.ended:
		return err
	case <-time.After(time.Second):
		return context.Cause(signals)
	}
}
