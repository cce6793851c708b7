package client

import (
	"errors"
	"math"
	"time"

	"mqtk/internal/state"
)

// Forever is the [Policy.Reconnect] of a client that never gives up.
const Forever = time.Duration(math.MaxInt64)

// Policy says which failures are tried again, for how long, and whether a
// refusal ends the client. The zero value tries nothing again. A failure that
// cannot heal, such as a wrong password, ends the client under every policy.
type Policy struct {
	// Connect is how long to keep trying for the first connection, and Reconnect for a later one.
	Connect, Reconnect time.Duration
	// LongestPause, if set, caps the pause between two attempts.
	LongestPause time.Duration
	// HangUps, if set, is how often in a row the broker may close on a message before the
	// client gives up. Until then each such close gets a new attempt, whatever Reconnect is.
	HangUps int
	// Quota is how long one message is tried again that the broker refuses for quota or rate.
	Quota time.Duration
	// OutlastRefusals keeps the client going when the broker refuses a message or a filter.
	OutlastRefusals bool
	// OutlastDoubt makes it no failure that QoS 0 messages may have been lost with a connection. [Client.Tally] counts them.
	OutlastDoubt bool
	// AwaitClose has [Client.Close] always wait for the broker to close, for a caller whose next step relies on the client being gone.
	AwaitClose bool
	// Until, while it is open, has the client connect for ever, and outlast
	// refusals. Closing it brings one more attempt at once.
	Until <-chan struct{}
}

// persists reports that Until is open.
func (p *Policy) persists() bool {
	if p.Until == nil {
		return false
	}
	select {
	case <-p.Until:
		return false
	default:
		return true
	}
}

func (p *Policy) outlastsRefusals() bool { return p.OutlastRefusals || p.persists() }

// hopeless reports that the broker has hung up on a message too often.
func (p *Policy) hopeless(retry *state.Retry) bool {
	switch {
	case p.persists():
		return false
	case p.HangUps > 0:
		return retry.HangUps() >= p.HangUps
	}
	return retry.Hopeless()
}

// reconnects reports whether a connection that ended with cause, which may heal, gets a successor.
func (p *Policy) reconnects(cause error, retry *state.Retry) bool {
	hungUp := p.HangUps > 0 && retry.HangUps() > 0 && !isSilence(cause)
	return p.Reconnect > 0 || p.persists() || hungUp || errors.Is(cause, ErrDropped)
}

func isSilence(err error) bool {
	_, silent := errors.AsType[*SilentError](err)
	return silent
}

// MayHeal reports whether another connection might fare better.
func MayHeal(err error) bool {
	if rejected, ok := errors.AsType[*RejectedError](err); ok {
		return state.MayHeal(rejected.Packet, rejected.Reason)
	}
	_, unreachable := errors.AsType[*UnreachableError](err)
	_, broken := errors.AsType[*streamError](err)
	return unreachable || broken
}
