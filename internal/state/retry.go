package state

import (
	"cmp"
	"time"

	"mqtk/internal/packet"
)

const (
	firstPause   = 100 * time.Millisecond
	longestPause = 16 * time.Second
	// A connection that ends sooner than this is a quick close.
	stableAfter = 10 * time.Second
	// So many quick closes in a row look like two clients with one id.
	flappingAfter = 3
	// So many connections in a row that confirm nothing mean that the broker
	// hangs up on a message, which sending it again will not cure.
	fruitlessLimit = 6
)

// Retry decides when to connect again. The zero value is ready.
type Retry struct {
	LongestPause time.Duration // 0 is 16 s

	attempts    int
	quickCloses int
	fruitless   int
	dismissals  int // connections in a row that soon ended as not authorized
}

// Pause is the wait before the next attempt. It doubles up to the longest, and
// jitter, from 0 to 1, takes off up to half so that clients spread out.
func (r *Retry) Pause(jitter float64) time.Duration {
	pause := min(firstPause<<min(r.attempts, 10), cmp.Or(r.LongestPause, longestPause))
	r.attempts++
	return pause - time.Duration(jitter*float64(pause/2))
}

// Ending describes a connection that was lost.
type Ending struct {
	// OnPurpose means that the client itself dropped it, which says nothing of the broker.
	OnPurpose bool
	Lasted    time.Duration
	Moved     bool // the broker delivered or confirmed something on it
	Waiting   bool // a message of any QoS was left unconfirmed
	InFlight  bool // a QoS 1 or 2 message was, so it will be sent again
	// Dismissed means that the broker ended it as not authorized.
	Dismissed bool
	// NewPassword means that it had another password than the connection before.
	NewPassword bool
}

// Ended takes note of a lost connection.
func (r *Retry) Ended(e Ending) {
	if e.OnPurpose {
		*r = Retry{LongestPause: r.LongestPause}
		return
	}
	stable := e.Lasted >= stableAfter
	if stable || e.Moved {
		r.attempts = 0
	}
	r.quickCloses++
	if stable {
		r.quickCloses = 0
	}
	r.fruitless++
	if e.Moved || !e.Waiting || stable && !e.InFlight {
		r.fruitless = 0
	}
	if !e.Dismissed || stable || e.Moved && e.NewPassword {
		r.dismissals = 0
	}
	if e.Dismissed {
		r.dismissals++
	}
}

// TokenMayHaveExpired reports that the last connection was dismissed, and that a fresh password is worth one try.
func (r *Retry) TokenMayHaveExpired() bool { return r.dismissals == 1 }

// Flapping reports that connections keep closing soon after they open, and not over a message.
func (r *Retry) Flapping() bool { return r.quickCloses >= flappingAfter && !r.Repeated() }

// Repeated reports that more than one connection in a row ended on the same message.
func (r *Retry) Repeated() bool { return r.fruitless > 1 }

// HangUps counts the connections in a row that ended on a message, and confirmed nothing.
func (r *Retry) HangUps() int { return r.fruitless }

// Hopeless reports that sending the same messages once more would be of no use.
func (r *Retry) Hopeless() bool { return r.fruitless >= fruitlessLimit }

// MayHeal reports whether trying again can help after a CONNACK or DISCONNECT with reason r.
func MayHeal(t packet.Type, r packet.Reason) bool {
	if t == packet.CONNACK {
		r = r.Modern()
	}
	switch r {
	case packet.Success, packet.UnspecifiedError, packet.ServerUnavailable, packet.ServerBusy,
		packet.ServerShuttingDown, packet.KeepAliveTimeout, packet.MessageRateTooHigh,
		packet.QuotaExceeded, packet.ConnectionRateExceeded, packet.MaximumConnectTime, packet.UseAnotherServer:
		return true
	case packet.ImplementationError:
		return t == packet.DISCONNECT
	}
	return false
}
