package inspect

import (
	"sync"
	"time"

	"mqtk/internal/output"
)

const (
	pauseTick = 100 * time.Millisecond
	// A longer gap between ticks means that this process did not run: it was stopped, or the machine slept.
	shortestPause = 500 * time.Millisecond
)

// pauseWatch notices when this process was held up, which spoils every measured time.
type pauseWatch struct {
	matters time.Duration // for how long after its end a pause may cause a failure

	mu       sync.Mutex
	lastTick time.Time
	length   time.Duration // of the latest pause
	ended    time.Time
}

// watchPauses has the inspector excuse what its own pauses may have caused, until stop is called.
func (l *inspector) watchPauses(keepAlive time.Duration) (stop func()) {
	l.pauses = &pauseWatch{matters: 3*keepAlive + l.closeWait + 2*l.wait, lastTick: time.Now()}
	stopping := make(chan struct{})
	go func() {
		for {
			select {
			case <-time.After(pauseTick):
				l.pauses.tick(time.Now())
			case <-stopping:
				return
			}
		}
	}()
	return func() { close(stopping) }
}

// tick returns the latest pause.
func (w *pauseWatch) tick(now time.Time) (length time.Duration, ended time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	// The monotonic clock stands still while a machine sleeps, and the wall clock does not.
	gap := max(now.Sub(w.lastTick), now.Round(0).Sub(w.lastTick.Round(0)))
	w.lastTick = now
	if gap >= shortestPause {
		w.length = gap
		w.ended = now
	}
	return w.length, w.ended
}

// excuse turns a finding into a skip if a pause may have caused it. w may be nil.
func (w *pauseWatch) excuse(a answer) answer {
	if w == nil || a.status == pass || a.status == skip {
		return a
	}
	length, ended := w.tick(time.Now())
	if length == 0 || a.status == fail && time.Since(ended) > w.matters {
		return a
	}
	return skip.because("mqtk itself was paused for %s, so the times say nothing of the broker", output.Brief(length)).withHint("run it again")
}
