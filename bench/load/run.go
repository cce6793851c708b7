package load

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mqtk/bench/result"
	"mqtk/internal/client"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// run is one process's part of a plan, under way.
type run struct {
	plan  *Plan
	base  client.Options
	watch func(Progress)
	clock clock
	meter *meter

	mark, warmMark mark
	warmArrivals   atomic.Int64 // the run's own messages may be queued behind these

	members    []*member
	publishers [][]*publisher // by group and number
	audiences  []ownAudience
	measured   []*phase // by group

	stop      chan struct{} // ends the sending
	stopOnce  sync.Once
	version   atomic.Uint32
	connected atomic.Int64
	overslept atomic.Int64

	lastConfirmed   int64
	busyFor, waited time.Duration // the load's time; the publishers' waits for the broker

	mu     sync.Mutex // for the result's warnings and errors
	result result.Result
}

type ownAudience struct {
	*audience
	shared bool
}

// Run carries a plan out with clients like base, whose client id is the start of
// theirs. watch is called about ten times a second. The result is nil only if
// the run never began; with an error, it is partial.
func Run(ctx context.Context, plan *Plan, base client.Options, watch func(Progress)) (*result.Result, error) {
	r := &run{
		plan: plan, base: base, watch: watch, mark: markOf(plan.RunID), warmMark: markOf(plan.RunID + " warm-up"), clock: clock{time.Now()},
		meter: newMeter(plan.Settings.Subscribers == 0 && plan.Mode != result.Conn), stop: make(chan struct{}),
		result: result.Result{
			Mode: plan.Mode, Broker: base.Broker.String(), RunID: plan.RunID, Settings: plan.Settings, Started: time.Now().UTC(), Errors: map[string]int64{},
		},
	}
	clients := 0
	for _, g := range plan.Groups {
		clients += int(shareOf(int64(g.Clients), plan.Shard.Index, plan.Shard.Of))
	}
	if err := r.checkDescriptors(clients); err != nil {
		return nil, err
	}
	r.createMembers()

	var err error
	began := true
	if plan.Mode == result.Conn {
		err = r.holdConnections(ctx)
	} else if err = r.showProgressDuring("connecting", func() error { return r.connectAll(ctx) }); err != nil {
		began = false
	} else if plan.Mode == result.Sub {
		err = r.listen(ctx)
	} else {
		err = r.exchange(ctx)
	}
	_ = r.showProgressDuring("leaving", func() error { r.disconnectAll(ctx); return nil })
	if !began {
		if n := r.connected.Load(); n > 0 {
			err = fmt.Errorf("%w; %d of %d clients were connected by then", err, n, clients)
		}
		return nil, explain.Failure(err)
	}
	return r.finish(err)
}

func (r *run) finish(err error) (*result.Result, error) {
	res := &r.result
	r.meter.fill(res)
	if res.Connected = r.connected.Load(); res.Connected > 0 {
		res.Protocol = packet.Version(r.version.Load()).String()
	}
	if plan := r.plan; plan.Shard.Of > 1 || plan.Mode == result.Pub || plan.Mode == result.Sub {
		res.Part = &result.Part{Shards: []int{plan.Shard.Index + 1}, Of: plan.Shard.Of}
	}
	_, short := errors.AsType[*shortfallError](err)
	cutShort := err != nil && !short
	if cutShort {
		res.Error = explain.Failure(err).Error()
	}
	r.account(cutShort)
	res.Derive()
	r.judgeGenerator()
	r.explainSilence()
	if r.meter.fromFuture > 0 {
		r.warn(fmt.Sprintf("%s arrived before they were due, so the clocks of the machines differ, and every latency is off by that",
			output.Count(r.meter.fromFuture, "message")))
	}
	if err == nil {
		return res, nil
	}
	return res, explain.Failure(err)
}

// shortfallError is a run that went to its end, without the broker having taken all that it was given.
type shortfallError struct{ error }

func (s *shortfallError) Unwrap() error { return s.error }

func (r *run) warn(text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Contains(r.result.Warnings, text) {
		r.result.Warnings = append(r.result.Warnings, text)
	}
}

func (r *run) stopSending() { r.stopOnce.Do(func() { close(r.stop) }) }

func (r *run) stopped() bool {
	select {
	case <-r.stop:
		return true
	default:
		return false
	}
}

const (
	pollInterval     = 10 * time.Millisecond
	progressInterval = 100 * time.Millisecond
	delayedAck       = 50 * time.Millisecond
)

func (r *run) showProgress(phase string) {
	p := r.meter.progress(r.clock.now())
	p.Phase, p.Connected = phase, r.connected.Load()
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

// waitUntil waits for a condition. It fails when ctx ends, or when a client does.
func (r *run) waitUntil(ctx context.Context, phase string, met func() bool) error {
	var shown time.Time
	for tick := time.Tick(pollInterval); !met(); {
		if time.Since(shown) >= progressInterval {
			if shown = time.Now(); r.plan.Mode != result.Conn {
				if err := r.firstLoss(); err != nil {
					return err
				}
			}
			r.showProgress(phase)
		}
		select {
		case <-tick:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// quietFor returns a condition that holds once nothing has been sent, acknowledged or received for d.
func (r *run) quietFor(d time.Duration) func() bool {
	var counted, tallied int64
	changed := time.Now()
	return func() bool {
		c := r.meter.counts()
		if n := c.Sent + c.Acked + c.Received; n != counted {
			counted, changed = n, time.Now()
		} else if n := r.unmeteredActivity(); n != tallied {
			tallied, changed = n, time.Now()
		}
		return time.Since(changed) >= d
	}
}

// unmeteredActivity grows with what the meter does not see: the warm-up, a turn that is
// not over, and messages at QoS 0, which may lie in the socket for many seconds.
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
		r.sleepUntil(start)
	}
	return start, err
}
