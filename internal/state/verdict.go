package state

import (
	"time"

	"mqtk/internal/packet"
)

// Verdict is what a CONNACK's Session Present flag means, given what the client holds.
type Verdict string

// The verdicts.
const (
	New        Verdict = "new"        // neither side had a session
	Resumed    Verdict = "resumed"    // both sides had it
	Lost       Verdict = "lost"       // the broker has forgotten it
	Expired    Verdict = "expired"    // the broker has forgotten it, as agreed
	Unexpected Verdict = "unexpected" // the broker has one that the client knows nothing of
	Unknown    Verdict = "unknown"    // MQTT 3.1 does not say
)

// MayContinue reports that flows begun on an earlier connection still count.
func (v Verdict) MayContinue() bool { return v == Resumed || v == Unknown }

// Mismatch reports that the two sides disagree about the session.
func (v Verdict) Mismatch() bool { return v == Lost || v == Expired || v == Unexpected }

// Policy is what to do about a mismatch.
type Policy string

// The policies. The zero value goes on after a loss, and fails on an unexpected session.
const (
	Continue Policy = "continue" // take the broker's side as it is
	Fail     Policy = "fail"     // stop, and keep the mismatch on record
	Reset    Policy = "reset"    // discard the session on both sides, and start again
)

// For returns what to do on verdict v, or "" if that is no mismatch.
func (p Policy) For(v Verdict) Policy {
	switch {
	case !v.Mismatch():
		return ""
	case p != "":
		return p
	case v == Unexpected:
		return Fail
	}
	return Continue
}

// Belief is what the client knows of the broker's side of its session.
type Belief struct {
	Held     bool
	LastSeen time.Time // when a connection was last known to be up
	Expiry   uint32    // seconds from then, or [packet.NeverExpires]
	// Unsure means that a CONNECT went out whose answer is not known. It may
	// have made an empty session, which the next CONNACK would call present.
	Unsure bool
	// Unsettled is a mismatch that was found and not yet dealt with. Merely
	// connecting made a session, so no later CONNACK would show a loss again.
	Unsettled Verdict
}

// ExpiresAt is when the broker may drop the session, if ever.
func (b Belief) ExpiresAt() (time.Time, bool) {
	return b.LastSeen.Add(time.Duration(b.Expiry) * time.Second), b.Expiry != packet.NeverExpires
}

// AfterLook is the belief after a connection that only found the verdict v.
func (b Belief) AfterLook(v Verdict, expiry uint32, now time.Time) Belief {
	if v.Mismatch() {
		b.Unsure = false
		b.Unsettled = v
		return b
	}
	return Belief{Held: true, LastSeen: now, Expiry: expiry, Unsure: b.Unsure && v != New}
}

// AfterFarewell is the belief once a DISCONNECT with these properties is on its way.
func (b Belief) AfterFarewell(props packet.Properties) Belief {
	expiry, given := props.Find(packet.SessionExpiry)
	if !given {
		return b
	}
	b.Expiry = expiry.Number
	if b.Expiry == 0 && b.Held {
		b.Held = false
		b.Unsure = true // the DISCONNECT may not arrive
	}
	return b
}

// Judge gives the verdict on an accepted connection.
func (b Belief) Judge(sent *packet.Connect, got *packet.Connack, now time.Time) Verdict {
	switch end, expires := b.ExpiresAt(); {
	case sent.Clean:
		return New
	case b.Unsettled == Lost || b.Unsettled == Expired:
		return b.Unsettled
	case sent.Version == packet.V31:
		return Unknown
	case got.SessionPresent() && (b.Held || b.Unsure && b.Unsettled == ""):
		return Resumed
	case got.SessionPresent():
		return Unexpected
	case !b.Held:
		return New
	case expires && !now.Before(end):
		return Expired
	}
	return Lost
}

// CheckConnack returns a [*packet.Error] when the flags of a CONNACK break the protocol.
func CheckConnack(sent *packet.Connect, got *packet.Connack, tolerate packet.Tolerance) error {
	if sent.Version == packet.V31 { // the byte is unused
		return nil
	}
	if got.SessionPresent() && got.Code != packet.Success {
		return packet.Errorf(packet.ProtocolError, "its CONNACK sets Session Present beside a refusal, %s", got.Code.Describe(packet.CONNACK))
	}
	if got.Flags&^packet.FlagSessionPresent != 0 {
		if err := tolerate.Judge(packet.ReservedFlags, packet.MalformedPacket, "its CONNACK has reserved flags set (0x%02X)", got.Flags); err != nil {
			return err
		}
	}
	if got.SessionPresent() && sent.Clean {
		return tolerate.Judge(packet.SessionAfterCleanStart, packet.ProtocolError, "its CONNACK sets Session Present after a clean start")
	}
	return nil
}
