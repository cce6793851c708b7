package bridge

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/idle"
	"mqtk/internal/state"
)

// errFinished is an end that -C or --idle has brought.
var errFinished = errors.New("the bridge has taken all that was asked")

// lastChance is how long a bridge that was stopped, or has failed, waits for what is on its way.
const lastChance = time.Second

func (b *bridge) run(signals context.Context) error {
	limited, stopLimit := cli.WithTimeLimit(signals, b.timeout)
	defer stopLimit(nil)
	b.streams.LimitTime(b.timeout)
	b.ending, b.stop = context.WithCancelCause(limited)
	// Sending outlasts the taking, so that what was taken is still confirmed.
	sending, stopSending := context.WithCancel(context.WithoutCancel(signals))
	defer stopSending()
	if err := b.addLanes(sending); err != nil {
		return err
	}

	var connecting sync.WaitGroup
	if err := b.connectBoth(sending, &connecting); err != nil {
		stopSending()
		connecting.Wait()
		_ = b.closeEnds() // the first error is the cause
		return err
	}
	pumped := make(chan error, len(b.lanes))
	for _, l := range b.lanes {
		go func() { pumped <- l.pump(sending) }()
	}
	if b.idle > 0 {
		go b.awaitIdle()
	}

	b.showProgress()
	cause := context.Cause(b.ending)
	drainErr := b.drain(limited, cause, pumped)
	stopSending()
	connecting.Wait()
	return b.report(cause, cmp.Or(b.closeEnds(), drainErr))
}

// connectBoth returns when the source is connected. With a session, the destination may take as long as it likes.
func (b *bridge) connectBoth(sending context.Context, connecting *sync.WaitGroup) error {
	if b.stored != nil {
		connecting.Go(func() {
			if err := b.connect(sending, b.destination); err != nil {
				b.stop(err)
			}
		})
		return b.connect(b.ending, b.source)
	}

	if err := b.connect(b.ending, b.destination); err != nil {
		return err
	}
	b.probing.Store(b.sharesID)
	destination := b.destination.client.Load()
	first := destination.Connection().At
	if err := b.connect(b.ending, b.source); err != nil || !b.sharesID {
		return err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(b.ending), b.destination.options.Timeout)
	defer cancel()
	if err := destination.Ping(ctx); err != nil && ctx.Err() == nil || destination.Connection().At != first {
		return errFeedsItself
	}
	b.probing.Store(false)
	return nil
}

// pump returns nil once the spool is closed, and the other end has confirmed all of it.
func (l *lane) pump(ctx context.Context) error {
	select {
	case <-l.to.connected:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if l.both { // a retained message that got there before the subscription would come back
		select {
		case <-l.to.subscribed:
		case <-time.After(l.to.options.Timeout):
		}
	}

	c := l.to.client.Load()
	err := l.spool.pump(c)
	if err == nil {
		err = c.Flush(ctx)
	}
	if _, setAside := errors.AsType[*state.RefusedError](err); setAside && l.stored != nil {
		return nil
	}
	err = l.to.failure(err)
	if err != nil {
		l.stop(err)
	}
	return err
}

// awaitIdle ends the run once every end that is listened to has nothing more.
func (b *bridge) awaitIdle() {
	for {
		before := b.spooled.Load()
		for _, l := range b.lanes {
			select {
			case <-l.from.connected:
			case <-b.ending.Done():
				return
			}
			if err := l.from.quiet.Await(b.ending, l.from.client.Load()); !errors.Is(err, idle.ErrQuiet) {
				b.stop(l.from.failure(err))
				return
			}
		}
		if len(b.lanes) == 1 || b.spooled.Load() == before {
			b.stop(errFinished)
			return
		}
	}
}

// drain waits for what was taken: for as long as its broker is there after a wanted end, and otherwise only a moment.
func (b *bridge) drain(limited context.Context, cause error, pumped <-chan error) error {
	ctx := limited
	if !errors.Is(cause, errFinished) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(context.WithoutCancel(limited), lastChance)
		defer cancel()
	}
	for _, l := range b.lanes {
		if c := l.from.client.Load(); c != nil {
			c.AwaitBatch(ctx) // the last one must be in the spool before that closes
		}
		l.spool.close()
	}

	lastUp := time.Now()
	for left := len(b.lanes); left > 0 && (b.stored == nil || b.waiting() > 0); {
		select {
		case err := <-pumped:
			if err != nil {
				return err
			}
			left--
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(100 * time.Millisecond):
			down := b.firstOutage()
			if down == nil {
				lastUp = time.Now()
			} else if time.Since(lastUp) > b.destination.options.Timeout {
				return down
			}
		}
	}
	return nil
}

func (b *bridge) firstOutage() error {
	for _, l := range b.lanes {
		if err := l.to.outage(); err != nil {
			return l.to.failure(err)
		}
	}
	return nil
}

// closeEnds returns the first error that had ended a client.
func (b *bridge) closeEnds() (err error) {
	for _, e := range []*end{b.source, b.destination} {
		if c := e.client.Load(); c != nil {
			err = cmp.Or(err, e.failure(c.Close()))
		}
	}
	return err
}
