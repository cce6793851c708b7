package state

import (
	"time"

	"mqtk/internal/packet"
)

const longestThrottlePause = time.Second

// Throttled describes a halt for a message that the broker may take later.
type Throttled struct {
	Cause *RefusedError
	// MayReorder means that later messages were already on their way.
	MayReorder bool
	// ID is that of the first refused message, which goes first again.
	ID uint16
}

// throttle slows a sender down whose messages are refused for quota or rate. Each
// refusal halves the window, and each window of confirmed messages widens it by one.
type throttle struct {
	waiting   Throttled
	window    int // 0 until the first refusal
	confirmed int
}

func (t *throttle) isWaiting() bool { return t.waiting.Cause != nil }

func (t *throttle) narrow(window int) int {
	if t.window == 0 {
		return window
	}
	return min(window, t.window)
}

func (t *throttle) confirm() {
	if t.window == 0 {
		return
	}
	t.confirmed++
	if t.confirmed > t.window {
		t.confirmed = 0
		t.window++
	}
}

// mayPassLater reports whether a refusal speaks of the moment, and not of the message.
func mayPassLater(r packet.Reason) bool {
	return r == packet.QuotaExceeded || r == packet.MessageRateTooHigh || r == packet.PacketIDInUse
}

// postpone makes a refused flow a new one, and stops the sending until [Outbound.Resume].
func (o *Outbound) postpone(f *Flow, refusal *RefusedError) {
	t := &o.throttle
	if !t.isWaiting() {
		t.waiting = Throttled{Cause: refusal, MayReorder: f.next != o.next, ID: f.ID}
		t.window = max(1, o.inFlight/2)
		t.confirmed = 0
	}
	o.advance(f, Queued)
	f.inFlight = false
	f.restarted = false
	o.inFlight--
	o.unsent++
}

// Throttled reports that messages were refused for now, and that all others
// in flight have been answered. [Outbound.Resume] or [Outbound.GiveUp] comes next.
func (o *Outbound) Throttled() (Throttled, bool) {
	return o.throttle.waiting, o.throttle.isWaiting() && o.inFlight == 0
}

// Resume lets the postponed messages go again, in their order.
func (o *Outbound) Resume() {
	o.throttle.waiting = Throttled{}
	o.rewind()
}

// GiveUp makes the refusal of the first postponed message final.
func (o *Outbound) GiveUp() {
	waiting := o.throttle.waiting
	o.Resume()
	f, _ := o.byID.get(waiting.ID)
	o.refuse(f, waiting.Cause)
}

// ThrottlePause is how long to wait for a message that has been refused for so long.
func ThrottlePause(refusedFor time.Duration) time.Duration {
	return min(max(refusedFor/2, firstPause), longestThrottlePause)
}
