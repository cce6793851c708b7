package load

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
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

// From crowdSize clients on, memory counts for more than the last microseconds.
const crowdSize = 2000

// run is one process's part of a plan, under way.
type run struct {
	plan  *Plan
	base  client.Options
	watch func(Progress)
	clock clock
	meter *meter
	pacer pacer

	mark, warmMark mark
	// warmArrivals counts the warm-up's deliveries, behind which measured messages may be queued.
	warmArrivals atomic.Int64

	members   []*member
	byGroup   [][]*member // by group and client number; nil for those of other shards
	audiences []ownAudience
	measured  []*phase // by group; nil for a group that does not publish

	stop      chan struct{} // ends the sending
	nudges    chan struct{}
	stopOnce  sync.Once
	version   atomic.Uint32 // the packet.Version that the broker accepted
	connected atomic.Int64
	queueLost atomic.Bool              // the broker has lost the session of a subscriber
	crowd     *client.Crowd            // nil with few clients
	unstamped atomic.Pointer[topicSet] // nil unless some messages can only be counted

	lastConfirmed int64         // when the broker had confirmed everything
	busyFor       time.Duration // how long the load lasted
	waited        time.Duration // how long all publishers together waited for the broker

	mu     sync.Mutex // guards the result's warnings and errors
	result result.Result
}

// Run carries a plan out. Its clients are copies of base, and their ids start with
// base's client id. watch is called about ten times a second. The result is nil
// only if the run never began. A result that comes with an error is partial.
func Run(ctx context.Context, plan *Plan, base client.Options, watch func(Progress)) (*result.Result, error) {
	return newRun(plan, base, watch).execute(ctx)
}

func newRun(plan *Plan, base client.Options, watch func(Progress)) *run {
	onlyPublishes := plan.Settings.Subscribers == 0 && plan.Mode != result.Conn
	r := &run{
		plan:     plan,
		base:     base,
		watch:    watch,
		clock:    clock{time.Now()},
		meter:    newMeter(onlyPublishes),
		mark:     markOf(plan.RunID),
		warmMark: markOf(plan.RunID + " warm-up"),
		stop:     make(chan struct{}),
		nudges:   make(chan struct{}, 1),
		result: result.Result{
			Mode:     plan.Mode,
			Broker:   base.Broker.String(),
			RunID:    plan.RunID,
			Settings: plan.Settings,
			Started:  time.Now().UTC(),
			Errors:   map[string]int64{},
		},
	}
	r.pacer = pacer{clock: r.clock, stop: r.stop, sleep: sleepPrecisely}
	return r
}

func (r *run) execute(ctx context.Context) (*result.Result, error) {
	clients := 0
	for _, g := range r.plan.Groups {
		clients += int(shareOf(int64(g.Clients), r.plan.Shard.Index, r.plan.Shard.Of))
	}
	if err := r.checkDescriptors(clients); err != nil {
		return nil, err
	}
	if clients >= crowdSize {
		r.crowd = client.NewCrowd()
		defer r.crowd.Close()
		defer debug.SetGCPercent(debug.SetGCPercent(mostGarbage))
	} else {
		defer runtime.KeepAlive(make([]byte, heapFloor))
	}
	if err := r.createMembers(); err != nil {
		return nil, err
	}
	r.showProgress("connecting")

	began, err := r.applyLoad(ctx)
	_ = r.showProgressDuring("leaving", func() error {
		r.disconnectAll(ctx)
		return nil
	})
	if began {
		return r.finish(err)
	}
	if n := r.connected.Load(); n > 0 {
		err = fmt.Errorf("%w; %d of %d clients were connected by then", err, n, clients)
	}
	return nil, explain.Failure(err)
}

// applyLoad connects the clients, and does what the mode asks for.
func (r *run) applyLoad(ctx context.Context) (began bool, err error) {
	if r.plan.Mode == result.Conn {
		return true, r.holdConnections(ctx)
	}
	if err := r.showProgressDuring("connecting", func() error { return r.connectAll(ctx) }); err != nil {
		return false, err
	}
	if r.plan.Mode == result.Sub {
		return true, r.listen(ctx)
	}
	return true, r.exchange(ctx)
}

// finish completes the result. err is why the load failed, if it did.
func (r *run) finish(err error) (*result.Result, error) {
	res := &r.result
	r.meter.fill(res)
	res.Connected = r.connected.Load()
	if res.Connected > 0 {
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
	r.fillExpected(cutShort)
	r.fillTimes(cutShort)
	r.fillUnmeasured()
	res.Derive()
	r.judgeGenerator()
	r.explainReconnects()
	r.explainSilence()
	if r.meter.fromFuture > 0 {
		r.warn(fmt.Sprintf("%s arrived before they were due, so the clocks of the machines differ, and every latency is off by that",
			output.Count(r.meter.fromFuture, "message")))
	}
	if err == nil {
		return res, nil
	}
	failure := explain.Failure(err)
	if _, lost := errors.AsType[*client.LostError](err); lost && failure.Hint == "" && r.plan.Reconnect == 0 {
		failure.Hint = "with --reconnect the run goes on, and measures what a lost connection costs"
	}
	return res, failure
}

// shortfallError is the error of a run that went to its end, but in which the broker
// did not take all that it was given. Its result is complete, not partial.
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

func (r *run) stopped() bool { return isClosed(r.stop) }
