package explain

import (
	"fmt"

	"mqtk/internal/client"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// Mismatch says what was expected, what the CONNACK said, when the session was
// last seen, and the likely cause.
func Mismatch(e client.Connected) string {
	if e.Verdict == state.Unexpected {
		return "expected Session Present 0, since nothing is stored here, but the CONNACK said 1. " + LikelyCause(e.Verdict, e.Before)
	}
	said := "the CONNACK said 0"
	if e.Before.Unsettled == e.Verdict {
		said = "an earlier CONNACK said 0, and that is not settled yet"
	}
	return fmt.Sprintf("expected Session Present 1, but %s; last seen %s. %s", said, output.When(e.Before.LastSeen, e.At), LikelyCause(e.Verdict, e.Before))
}

// LikelyCause is a sentence, less its full stop, on why a mismatch came about.
func LikelyCause(v state.Verdict, before state.Belief) string {
	switch v {
	case state.Unexpected:
		return "Likely another client or machine uses this client id, or the stored side was removed"
	case state.Expired:
		return fmt.Sprintf("The broker was to keep it for only %s", output.Expiry(before.Expiry))
	}
	return "Likely the broker restarted without persistence, or another client made a clean start with this id"
}

// mismatch is [Mismatch] for this client, and the next thing to try.
func (n *Narrator) mismatch(e client.Connected) (text, hint string) {
	subject := "the session"
	if n.Session != "" {
		subject = fmt.Sprintf("session %q", n.Session)
	}
	switch e.Verdict {
	case state.Unexpected:
		text = fmt.Sprintf("the broker has an unexpected session for client id %q", n.ClientID)
	case state.Expired:
		text = subject + " has expired"
		hint = "ask for a longer expiry with -x"
	default:
		text = "the broker has lost " + subject
		hint = "turn on the broker's persistence"
		if e.Subscriptions == 0 {
			hint += "; RabbitMQ, though, keeps no session that lacks a subscription, and aedes and ActiveMQ keep some without saying so"
		}
	}
	switch {
	case e.Action == state.Fail:
		hint = "run again with --on-mismatch continue to take the broker's side as it is, or --on-mismatch reset to start afresh"
	case n.Session != "" && hint != "":
		hint += "; for the history, run: mqtk session show " + n.Session
	case n.Session != "":
		hint = "for the history, run: mqtk session show " + n.Session
	}
	text += ": " + Mismatch(e)
	if e.Verdict != state.Unexpected && n.ClientID != "" {
		text += fmt.Sprintf(" (client id %q)", n.ClientID)
	}
	return text, hint
}

func (n *Narrator) warnOfMismatch(e client.Connected) {
	text, hint := n.mismatch(e)
	switch {
	case e.Action == state.Reset:
		text += ". Discarded it on both sides to start again"
	case e.Verdict == state.Unexpected:
		n.warn(text+". Taking it over as it is", hint)
		return
	default:
		text += ". Going on with a new session"
	}
	n.warn(text+consequences(e), hint)
}

// warnOfExpiry speaks up when a stored session will not last as asked.
func (n *Narrator) warnOfExpiry(granted uint32) {
	switch {
	case granted == 0 && n.Expiry == 0:
		n.warn("the session expiry is 0, so the broker queues nothing between runs", "give a longer one, such as -x 7d or -x never")
	case granted < n.Expiry && granted != packet.NeverExpires:
		n.warn(fmt.Sprintf("the broker cut the session expiry from %s to %s; after that long away, its queue is gone",
			output.Expiry(n.Expiry), output.Expiry(granted)), fmt.Sprintf("run more often than that, and give -x %d to accept it", granted))
	}
}
