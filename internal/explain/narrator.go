package explain

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// Narrator says each surprise in a client's life on stderr, once.
type Narrator struct {
	Streams  *output.Streams
	Session  string // the name of the stored session, if there is one
	ClientID string
	Expiry   uint32 // seconds asked for

	started            bool
	flapping, repeated bool
	lostAt             time.Time
	weakFilters        map[string]bool // those already warned of
}

// Failure is [Failure] for this client, whose mismatch it can put into words.
func (n *Narrator) Failure(err error) *exit.Error {
	if mismatch, ok := errors.AsType[*client.MismatchError](err); ok {
		text, hint := n.mismatch(mismatch.Connected)
		return exit.Mismatch.Errorf("%s", text).WithHint(hint)
	}
	refused, _ := errors.AsType[*state.RefusedError](err)
	limit, _ := errors.AsType[*state.LimitError](err)
	failure := Failure(err)
	ofSubscription := refused != nil && refused.Answer == packet.SUBACK || limit != nil && limit.Request == packet.SUBSCRIBE
	if n.Session != "" && ofSubscription {
		failure.Hint = strings.TrimPrefix(failure.Hint+"; ", "; ") + "a filter from an earlier run stays in the session until sub -U removes it"
	}
	return failure
}

// Notify is a [client.Options.Notify].
func (n *Narrator) Notify(event client.Event) {
	switch e := event.(type) {
	case client.Interrupted:
		n.interrupted(e)
	case client.Connected:
		n.connected(e)
	case client.Subscribed:
		for _, s := range e.Subscriptions {
			n.checkGrant(s)
		}
	}
}

func (n *Narrator) interrupted(e client.Interrupted) {
	text := e.Cause.Error()
	if e.Doubtful > 0 {
		text += fmt.Sprintf("; %s sent at QoS 0 may not have arrived", output.Count(e.Doubtful, "message"))
	}
	switch {
	case e.Repeated && e.Doubtful == 0:
	case !e.Flapping:
		n.Streams.Warn(text+"; reconnecting", "")
	case !n.flapping:
		n.Streams.Warn(text+"; it keeps closing soon after it opens, which is how a takeover by another client with the same client id looks; reconnecting",
			"give each client its own id with -i, or see the broker's log")
	}
	n.flapping = e.Flapping
	n.repeated = e.Repeated
	n.lostAt = time.Now()
}

func (n *Narrator) connected(e client.Connected) {
	if !n.started && n.Session != "" {
		n.warnOfExpiry(e.Limits.Expiry)
	}
	n.started = true
	text := fmt.Sprintf("reconnected after %v", time.Since(n.lostAt).Round(10*time.Millisecond))
	switch {
	case e.Action != "":
		n.warnOfMismatch(e)
	case !e.Again, n.repeated, n.flapping && e.Republished == 0:
	case e.Verdict == state.Resumed:
		n.Streams.Note(text + ", and the session is intact")
	case e.Verdict == state.Unknown:
		n.Streams.Note(text + "; MQTT 3.1 does not say whether the session survived")
	case e.Subscriptions > 0 || e.Republished > 0:
		n.Streams.Warn(text+" with a new session"+consequences(e), "with -c -i ID and QoS 1 or 2, the session outlives a connection")
	default:
		n.Streams.Note(text)
	}
}

func consequences(e client.Connected) (text string) {
	if e.Subscriptions > 0 {
		text += "; subscribing again, and messages published in between are missing"
	}
	if e.Republished > 0 {
		text += fmt.Sprintf("; publishing %s again, which may arrive twice", output.Count(e.Republished, "unconfirmed message"))
	}
	return text
}

func (n *Narrator) checkGrant(s state.Subscription) {
	if n.weakFilters[s.Filter] {
		return
	}
	switch {
	case s.Granted < s.QoS:
		effect := "messages may arrive twice"
		if s.Granted == 0 {
			effect = "messages may be lost, and none are queued for an absent client"
		}
		n.Streams.Warn(fmt.Sprintf("the broker granted QoS %d for %q, not QoS %d, so %s", s.Granted, s.Filter, s.QoS, effect),
			fmt.Sprintf("raise the broker's highest QoS, or ask for -q %d", s.Granted))
	case s.QoS == 0 && n.Session != "":
		n.Streams.Warn(fmt.Sprintf("%q is subscribed at QoS 0, so the broker queues nothing for it between runs", s.Filter), "add -q 1 or -q 2")
	default:
		return
	}
	if n.weakFilters == nil {
		n.weakFilters = map[string]bool{}
	}
	n.weakFilters[s.Filter] = true
}
