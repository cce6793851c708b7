package pub

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

// mostHangUps is how often a broker may close on the first message before that is blamed on the message.
const mostHangUps = 3

// queue is pub --queue. The input goes to the outbox whatever the broker does,
// and the outbox goes to the broker whenever that is there.
type queue struct {
	*publisher
	grown   chan struct{} // the outbox has more
	ended   chan struct{} // the input has ended, and all of it is committed
	err     error         // of the input
	refusal error         // that deliver went on after

	storing sync.Mutex
	outbox  *store.Queue
	stopped error // why the outbox takes no more
}

func (q *queue) Publish(m *packet.Message) error {
	q.storing.Lock()
	defer q.storing.Unlock()
	if q.stopped != nil {
		return q.stopped
	}
	return q.outbox.Publish(m)
}

func (q *queue) Send() error {
	q.storing.Lock()
	defer q.storing.Unlock()
	if q.stopped != nil {
		return q.stopped
	}
	err := q.outbox.Send()
	select {
	case q.grown <- struct{}{}:
	default:
	}
	return err
}

func (p *publisher) runQueue(ctx context.Context, input feed) error {
	q := &queue{publisher: p, outbox: p.stored.Queue(), grown: make(chan struct{}, 1), ended: make(chan struct{})}
	go func() { // a read of stdin cannot be cancelled
		defer close(q.ended)
		inputErr := input(ctx, q)
		q.err = cmp.Or(q.Send(), inputErr)
	}()
	if p.input.isSingle() {
		<-q.ended // a single message is on disk before anything can hold it up
	}
	p.client.Policy.Reconnect = 0 // deliver does the reconnecting, since only it knows when to stop
	away := q.deliver(ctx)
	if away != nil && exit.From(away).Code != exit.Store {
		if !q.inputEnded() && ctx.Err() == nil {
			failure := q.narrator.Failure(away)
			q.streams.Warn(failure.Error()+"; nothing more is sent, and the rest of the input only queues on disk", failure.Hint)
		}
		select { // whatever the broker said, the rest of the input is not to be lost
		case <-q.ended:
		case <-ctx.Done():
		}
	}
	return q.report(cmp.Or(away, context.Cause(ctx)), away == nil)
}

func (q *queue) inputEnded() bool {
	select {
	case <-q.ended:
		return true
	default:
		return false
	}
}

// deliver returns nil once the input has ended and the outbox is empty. It
// tries for as long as there is more input, and otherwise returns why it failed.
func (q *queue) deliver(ctx context.Context) error {
	var retry state.Retry
	for warned, hangUps := false, 0; ; {
		c, err := client.Connect(ctx, q.client)
		if err == nil {
			start := time.Now()
			err = publish(ctx, c, q.follow(c))
			if tally := c.Tally(); tally.Confirmed > 0 {
				retry.Ended(state.Ending{Lasted: time.Since(start), Moved: true})
				warned, hangUps = false, 0
			} else if _, silent := errors.AsType[*client.SilentError](err); tally.Accepted > 0 && !silent {
				hangUps++
			}
		} else {
			hangUps = 0
		}
		switch _, refused := errors.AsType[*state.RefusedError](err); {
		case refused && !q.inputEnded(): // those messages are set aside, and later ones may be welcome
			if q.refusal == nil {
				q.streams.Warn(err.Error()+"; "+q.stored.Aside()+"; going on", "")
			}
			q.refusal, warned = err, true
		case err == nil:
			return q.refusal
		case !client.MayHeal(err), hangUps == 0 && q.inputEnded():
			return err
		case hangUps >= mostHangUps && q.inputEnded():
			// Exit 0 would let the outbox grow for ever behind a message that cannot leave.
			return &client.LostError{Broker: q.client.Broker.String(), Err: client.ErrHopeless}
		case q.inputEnded():
			continue
		}
		if !warned {
			warned = true
			q.streams.Warn(err.Error()+"; queueing on disk, and trying again meanwhile", "")
		}
		select {
		case <-time.After(retry.Pause(rand.Float64())):
		case <-q.ended: // one more try
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// follow feeds c from the outbox, as it grows, until the input has ended.
func (q *queue) follow(c *client.Client) feed {
	after := q.stored.OutboxStart()
	return func(ctx context.Context, _ outlet) (err error) {
		for {
			last := q.inputEnded()
			if after, err = q.stored.SendOutbox(ctx, c, after); err != nil || last {
				return err
			}
			select {
			case <-q.grown:
			case <-q.ended:
			case <-c.Done():
				return c.Close() // nil would say that the input has ended
			case <-ctx.Done():
				return context.Cause(ctx)
			}
		}
	}
}

// stop adds to a failure how far the input got. Nothing is stored after it, so that the count stays true.
func (q *queue) stop(failure *exit.Error) *exit.Error {
	q.storing.Lock()
	defer q.storing.Unlock()
	q.stopped = failure
	return failure.Code.Errorf("%w; %s queued or sent before it", failure.Err, output.Count(q.outbox.Committed, "message")).WithHint(failure.Hint)
}

func (q *queue) report(cause error, delivered bool) error {
	switch {
	case !q.inputEnded():
		return q.stored.WithUnsent(q.stop(q.narrator.Failure(cause)))
	case q.err != nil:
		return q.stop(exit.From(q.err))
	case delivered:
		return nil
	case !client.MayHeal(cause):
		failure := q.narrator.Failure(cause)
		return q.stored.WithUnsent(failure.Code.Errorf("%w; the input was stored, so do not publish it again", failure.Err).WithHint(failure.Hint))
	}
	unsent, err := q.stored.Unsent()
	if err == nil && unsent > 0 {
		q.streams.Warn(cause.Error()+"; queued on disk, "+output.Count(unsent, "message")+" now in the outbox",
			"the next pub sends them first, or run: mqtk session flush "+q.stored.Name)
	}
	return err
}
