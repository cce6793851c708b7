package load

import (
	"context"
	"fmt"
	"time"

	"mqtk/bench/result"
	"mqtk/internal/output"
)

const (
	pollInterval     = 10 * time.Millisecond
	progressInterval = 100 * time.Millisecond
	delayedAck       = 50 * time.Millisecond
)

func (r *run) showProgress(phase string) {
	p := r.meter.progress(r.clock.now())
	p.Phase, p.Connected = phase, r.connected.Load()
	p.run = r
	r.watch(p)
}

// showProgressDuring shows progress while work runs.
func (r *run) showProgressDuring(phase string, work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	for tick := time.Tick(progressInterval); ; {
		select {
		case err := <-done:
			return err
		case <-tick:
			r.showProgress(phase)
		}
	}
}

// waitUntil polls a condition, and shows progress. It fails when ctx ends, or when a client does.
func (r *run) waitUntil(ctx context.Context, phase string, met func() bool) error {
	var shown time.Time
	for tick := time.Tick(pollInterval); !met(); {
		if time.Since(shown) >= progressInterval {
			shown = time.Now()
			if r.plan.Mode != result.Conn {
				if err := r.firstLoss(); err != nil {
					return err
				}
			}
			r.showProgress(phase)
		}
		select {
		case <-tick:
		case <-r.nudges:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// nudge has [run.waitUntil] look at its condition now.
func (r *run) nudge() {
	select {
	case r.nudges <- struct{}{}:
	default:
	}
}

// quietFor returns a condition that holds once nothing has been sent, acknowledged or received for d.
// It is more patient while clients are away.
func (r *run) quietFor(d time.Duration) func() bool {
	var metered, unmetered int64
	lastChange := time.Now()
	return func() bool {
		c := r.meter.counts()
		away, comebacks := r.meter.absence()
		if n := c.Sent + c.Acked + c.Received + comebacks; n != metered {
			metered, lastChange = n, time.Now()
		} else if n := r.unmeteredActivity(); n != unmetered {
			unmetered, lastChange = n, time.Now()
		}
		if away > 0 {
			return time.Since(lastChange) >= max(d, r.comeBackPatience())
		}
		return time.Since(lastChange) >= d
	}
}

// unmeteredActivity is a number that grows with what the meter does not see: the warm-up,
// a batch that is not over, and messages at QoS 0, which may lie in the socket for many seconds.
func (r *run) unmeteredActivity() (n int64) {
	for _, m := range r.members {
		if m.publisher != nil {
			tally := m.client.Tally()
			n += tally.Accepted + tally.Confirmed
		}
	}
	return n + r.warmArrivals.Load()
}

// awaitStart returns the moment at which the load begins, once that has come.
func (r *run) awaitStart(ctx context.Context) (int64, error) {
	if r.plan.StartAt.IsZero() {
		if len(r.audiences) == 0 {
			return r.clock.now(), nil
		}
		// A broker with Nagle's algorithm on would hold the first messages until TCP
		// has acknowledged its SUBACK, which is no latency of a running system.
		time.Sleep(delayedAck)
		return r.clock.now(), nil
	}
	if late := time.Since(r.plan.StartAt); late > 0 {
		r.warn(fmt.Sprintf("it was ready only %s after --start-at, so its subscribers may have missed what other parts sent before", output.Brief(late)))
		return r.clock.now(), nil
	}
	start := r.plan.StartAt.UnixMicro()
	err := r.waitUntil(ctx, "waiting for --start-at", func() bool { return r.clock.now() > start-2*pollInterval.Microseconds() })
	if err == nil {
		r.pacer.sleepUntil(start)
	}
	return start, err
}
