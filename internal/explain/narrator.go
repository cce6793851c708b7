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
	"mqtk/internal/topic"
)

// Narrator says each surprise in a client's life on stderr, once.
type Narrator struct {
	Streams  *output.Streams
	Session  string // the name of the stored session, if there is one
	End      End    // which of a command's connections it is, if there are several
	ClientID string
	Expiry   uint32 // seconds asked for
	// Persistent means that the broker was asked to resume a session.
	Persistent bool
	// AlwaysClean is a command that has no persistent sessions, so none is suggested.
	AlwaysClean bool

	started                                 bool
	flapping, repeated                      bool
	saidOverlap, saidThrottled, saidReorder bool
	lostAt                                  time.Time
	weakFilters                             map[string]bool // those already warned of
}

// Failure is [Failure] for this client, whose mismatch it can put into words.
func (n *Narrator) Failure(err error) *exit.Error {
	failure := n.failure(err)
	if n.End.Name == "" {
		return failure
	}
	return failure.Code.Errorf("%s: %w", n.End.Name, failure.Err).WithHint(n.End.inOwnFlags(failure.Hint))
}

func (n *Narrator) failure(err error) *exit.Error {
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
		n.checkOverlap(e.Subscriptions)
	case client.Throttled:
		n.throttled(e)
	case client.Lowered:
		n.lowered(e.What)
	case client.ReauthPutOff:
		n.warn("could not authenticate again: "+e.Cause.Error()+"; trying again at the next --reauth", "")
	case client.Dropped:
		n.warn(fmt.Sprintf("dropped a QoS 2 message on %q as a repeat: the broker resent it under id %d, which it had finished with the same payload", e.Topic, e.ID),
			"mosquitto does that when a connection dies while it resumes")
	}
}

func (n *Narrator) lowered(what state.Lowering) {
	var lacks []string
	for i, words := range []string{"so high a QoS", "the retain flag", "properties"} {
		if what&(1<<i) != 0 {
			lacks = append(lacks, words)
		}
	}
	n.warn("the broker cannot take "+output.Or(lacks)+", so messages are lowered to what it can", "")
}

func (n *Narrator) warn(text, hint string) { n.Streams.Warn(n.named(text), n.End.inOwnFlags(hint)) }

func (n *Narrator) note(text string) { n.Streams.Note(n.named(text)) }

func (n *Narrator) named(text string) string {
	if n.End.Name == "" {
		return text
	}
	return n.End.Name + ": " + text
}

func (n *Narrator) throttled(e client.Throttled) {
	text := e.Cause.Error() + "; slowing down and trying again"
	hint := "--rate keeps below a known limit, and --retry says how long to try"
	switch {
	case e.MayReorder && !n.saidReorder:
		n.saidReorder = true
		n.warn(text+", which can change the order of the messages", hint+"; --inflight 1 keeps the order")
	case !n.saidThrottled:
		n.warn(text, hint)
	}
	n.saidThrottled = true
}

// checkOverlap warns of the first two filters that overlap.
func (n *Narrator) checkOverlap(subscriptions []state.Subscription) {
	if n.saidOverlap {
		return
	}
	n.saidOverlap = true // they are the same on every connection
	for i, a := range subscriptions {
		if !topic.HasWildcard(a.Filter) {
			continue
		}
		for j, b := range subscriptions {
			if i != j && topic.Overlap(a.Filter, b.Filter) {
				n.warn(fmt.Sprintf("the filters %q and %q overlap, and many brokers send a copy of a message for each", a.Filter, b.Filter),
					"use filters that share no topic, or a wide one with -T")
				return
			}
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
		n.warn(text+"; reconnecting", "")
	case !n.flapping:
		n.warn(text+"; it keeps closing soon after it opens, which is how a takeover by another client with the same client id looks; reconnecting",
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
	if !n.started && n.Session == "" && n.Persistent && n.Streams.Err.Terminal {
		n.noteVerdict(e)
	}
	n.started = true
	text := fmt.Sprintf("reconnected after %v", time.Since(n.lostAt).Round(10*time.Millisecond))
	switch {
	case e.Action != "":
		n.warnOfMismatch(e)
	case !e.Again, n.repeated, n.flapping && e.Republished == 0:
	case e.Verdict == state.Resumed:
		n.note(text + ", and the session is intact")
	case e.Verdict == state.Unknown:
		n.note(text + "; MQTT 3.1 does not say whether the session survived")
	case n.AlwaysClean:
		n.warn(text+" with a new session"+consequences(e), "")
	case e.Subscriptions > 0 || e.Republished > 0:
		n.warn(text+" with a new session"+consequences(e), "with -c -i ID and QoS 1 or 2, the session outlives a connection")
	default:
		n.note(text)
	}
}

// noteVerdict is for -c without a stored session, where only the broker knows what came before.
func (n *Narrator) noteVerdict(e client.Connected) {
	switch {
	case e.Verdict == state.Unknown:
		n.note(fmt.Sprintf("MQTT 3.1 does not say whether the broker had a session for client id %q", n.ClientID))
	case e.Present:
		n.note(fmt.Sprintf("resumed the session of client id %q", n.ClientID))
	default:
		n.note(fmt.Sprintf("began a new session for client id %q", n.ClientID))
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
		n.warn(fmt.Sprintf("the broker granted QoS %d for %q, not QoS %d, so %s", s.Granted, s.Filter, s.QoS, effect),
			fmt.Sprintf("raise the broker's highest QoS, or ask for -q %d", s.Granted))
	case s.QoS == 0 && n.Session != "":
		n.warn(fmt.Sprintf("%q is subscribed at QoS 0, so the broker queues nothing for it between runs", s.Filter), "add -q 1 or -q 2")
	default:
		return
	}
	if n.weakFilters == nil {
		n.weakFilters = map[string]bool{}
	}
	n.weakFilters[s.Filter] = true
}
