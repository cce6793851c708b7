package pub

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

// mostHangUps is how often a broker may close on the first message before that is blamed
// on the message. Exit 0 would let the outbox grow for ever behind one that cannot leave.
const mostHangUps = 3

// queue is pub --queue. The input goes to the outbox whatever the broker does,
// and the outbox goes to the broker whenever that is there.
type queue struct {
	*publisher
	ended    chan struct{} // the input has ended, and all of it is committed
	inputErr error

	saidOutage bool                               // only the client's listener uses it
	refusal    atomic.Pointer[state.RefusedError] // the first that the client has outlasted

	storing sync.Mutex
	outbox  *store.Queue
	stopped error // why the outbox takes no more
}

func (p *publisher) runQueue(ctx context.Context, input feed) error {
	q := &queue{publisher: p, outbox: p.stored.Queue(), ended: make(chan struct{})}
	go func() { // a read of stdin cannot be cancelled
		defer close(q.ended)
		err := input(ctx, q)
		q.inputErr = cmp.Or(q.Send(), err)
	}()
	if p.input.isSingle() {
		<-q.ended // a single message is on disk before anything can hold it up
	}

	undelivered := q.deliver(ctx)
	if undelivered != nil && exit.From(undelivered).Code != exit.Store {
		if !q.inputEnded() && ctx.Err() == nil {
			failure := q.narrator.Failure(undelivered)
			q.streams.Warn(failure.Error()+"; nothing more is sent, and the rest of the input only queues on disk", failure.Hint)
		}
		select { // whatever the broker said, the rest of the input is not to be lost
		case <-q.ended:
		case <-ctx.Done():
		}
	}
	return q.report(cmp.Or(undelivered, context.Cause(ctx)), undelivered == nil)
}

// Publish and Send make the queue the input's outlet.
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
	return q.outbox.Send()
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
	if err := q.awaitTurn(ctx); err != nil {
		return err
	}
	opts := q.client
	opts.Policy = client.Policy{Connect: opts.Policy.Connect, Quota: opts.Policy.Quota, HangUps: mostHangUps, Until: q.ended}
	opts.Notify = q.narrate
	err := q.stored.Deliver(ctx, &connect.Delivery{Options: opts, Grown: q.outbox.Grown, Input: func(*client.Client) error {
		<-q.ended
		return nil
	}})
	if refusal := q.refusal.Load(); refusal != nil && client.MayHeal(err) {
		return refusal // an outage alone would be exit 0
	}
	return err
}

// awaitTurn returns nil once this process has the session, or [store.ErrInUse] if another still has it
// after the input has ended. That one then finds the messages, at the latest as it lets go.
func (q *queue) awaitTurn(ctx context.Context) error {
	for {
		last := q.inputEnded()
		locked, err := q.stored.TryLock(ctx)
		if locked || err != nil {
			return err
		}
		if last {
			return store.ErrInUse
		}
		select {
		case <-q.ended:
		case <-time.After(time.Second):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// narrate says each outage once, since nothing is at stake in it but time.
func (q *queue) narrate(event client.Event) {
	switch e := event.(type) {
	case client.Interrupted:
		q.saidOutage = q.saidOutage && (e.Flapping || e.Repeated)
		q.warnOfOutage(e.Cause)
	case client.Unreached:
		q.warnOfOutage(e.Cause)
	case client.Refused:
		if q.refusal.CompareAndSwap(nil, e.Cause) {
			q.streams.Warn(e.Cause.Error()+"; "+explain.SetAside(e.Total, q.stored.AsidePath())+"; going on", "")
		}
	case client.Connected:
		e.Again = false // which leaves out the note that it has reconnected
		q.narrator.Notify(e)
	default:
		q.narrator.Notify(event)
	}
}

func (q *queue) warnOfOutage(cause error) {
	if !q.saidOutage && !q.inputEnded() {
		q.streams.Warn(cause.Error()+"; queueing on disk, and trying again meanwhile", "")
	}
	q.saidOutage = true
}

// stop adds to a failure how far the input got. Nothing is stored after it, so that the count stays true.
func (q *queue) stop(failure *exit.Error) *exit.Error {
	q.storing.Lock()
	defer q.storing.Unlock()
	q.stopped = failure
	stored := output.Count(q.outbox.Committed, "message")
	return failure.Code.Errorf("%w; %s queued or sent before it", failure.Err, stored).WithHint(failure.Hint)
}

func (q *queue) report(cause error, delivered bool) error {
	switch {
	case !q.inputEnded():
		return q.stored.WithUnsent(q.stop(q.narrator.Failure(cause)))
	case q.inputErr != nil:
		return q.stop(exit.From(q.inputErr))
	case delivered:
		return nil
	case errors.Is(cause, store.ErrInUse):
		q.streams.Warn(fmt.Sprintf("session %q is %v; queued %s on disk", q.stored.Name, cause, output.Count(q.outbox.Committed, "message")),
			"a pub or flush that has the session sends them too; any other command leaves them for the next")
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
