package jq

import (
	"context"
	"fmt"
	"runtime"
	"sync/atomic"
	"time"
)

const checkEvery = 5 * time.Millisecond

// watchdog is the context of a run. gojq has no limit on memory, but it calls Done
// before each instruction, which is the chance to stop one like [repeat(1)].
type watchdog struct {
	context.Context
	timer   *time.Timer
	due     atomic.Bool
	stopped chan struct{} // closed from the start

	allowed  int64
	checked  bool  // this run has been checked before
	baseline int64 // the least heap that was seen during it, or 0
	err      error
}

func newWatchdog(ctx context.Context) *watchdog {
	w := &watchdog{Context: ctx, stopped: make(chan struct{})}
	close(w.stopped)
	w.timer = time.AfterFunc(checkEvery, func() { w.due.Store(true) })
	return w
}

// begin starts a run during which the heap may grow by allowed bytes.
func (w *watchdog) begin(allowed int64) error {
	w.allowed = allowed
	w.checked = false
	w.baseline = 0
	w.err = w.Context.Err()
	return w.err
}

func (w *watchdog) Done() <-chan struct{} {
	if w.due.Load() {
		w.due.Store(false)
		w.timer.Reset(checkEvery)
		w.err = w.check()
	}
	if w.err != nil {
		return w.stopped
	}
	return nil
}

func (w *watchdog) Err() error { return w.err }

func (w *watchdog) check() error {
	// ReadMemStats stops the world, so short runs are spared it. Importing
	// runtime/metrics instead would slow the start of every command.
	if !w.checked {
		w.checked = true
		return w.Context.Err()
	}
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	heap := int64(stats.HeapAlloc)
	if w.baseline == 0 || heap < w.baseline {
		w.baseline = heap
	}
	if heap-w.baseline > w.allowed {
		return fmt.Errorf("the expression was stopped, as it took more than %d MiB of memory", w.allowed>>20)
	}
	return w.Context.Err()
}
