package dissect

import (
	"fmt"
	"slices"
	"time"

	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// subscribePatience is how long a client has to subscribe again after a loss.
const subscribePatience = 5 * time.Second

// visit is what one connection did with its client id. The next connection with that id is judged by it.
type visit struct {
	connection int
	clean      bool
	expiry     uint32
	unsure     bool // the session may have changed unseen

	subscribed      bool // the session is known to have a subscription
	mustResubscribe bool // it lost its subscriptions, and no SUBSCRIBE has come since

	endedBy    Side
	endedAt    time.Time // of the first DISCONNECT or close
	finishedAt time.Time // when both sides had closed
}

func (v *visit) ended() bool { return !v.endedAt.IsZero() }

func (v *visit) end(now time.Time, by Side) {
	if !v.ended() {
		v.endedAt = now
		v.endedBy = by
	}
}

func illegalFlags(sent *packet.Connect, got *packet.Connack) (Finding, bool) {
	err := state.CheckConnack(sent, got, nil)
	if err == nil {
		return Finding{}, false
	}
	f := Finding{
		Broken:   true,
		Title:    "the broker broke the protocol",
		Observed: err.Error(),
		Hint:     "strict clients hang up on this; report it to the broker's makers",
	}
	v := sent.Version
	switch {
	case got.Flags > packet.FlagSessionPresent:
		f.ID = "connack.reserved"
		f.Expected = "CONNACK flags 1 to 7 all 0"
		f.Rule = cite(v, "§3.2.2.1", "MQTT-3.2.2-1")
	case got.Code != packet.Success:
		f.ID = "session.present_on_refusal"
		f.Expected = "Session Present 0 in a refusal"
		f.Rule = cite(v, "MQTT-3.2.2-4", "MQTT-3.2.2-6")
	default:
		f.ID = "session.present_after_clean"
		f.Expected = "Session Present 0 after a clean start"
		f.Rule = cite(v, "MQTT-3.2.2-1", "MQTT-3.2.2-2")
	}
	return f, true
}

// judgeSession judges an accepted connection by the one that had its client id before.
func (c *Connection) judgeSession(now time.Time, before *visit, got *packet.Connack) {
	// A broker closes the old connection before it answers the new one.
	evicted := before.endedBy == Broker && !before.endedAt.Before(c.connectAt)
	if !before.ended() || evicted {
		c.report(now, takeover(c.version(), before.connection, c.visit.connection))
	}
	if before.unsure {
		return
	}

	// A client that asks to resume expects a session, even if it let the last one expire at once.
	belief := state.Belief{Held: before.expiry > 0 || !before.clean, LastSeen: now, Expiry: before.expiry}
	if before.ended() {
		belief.LastSeen = before.endedAt
	}

	switch verdict := belief.Judge(c.connect, got, now); verdict {
	case state.Lost, state.Expired:
		c.report(now, loss(c.version(), verdict, belief, before.connection, now))
		c.visit.mustResubscribe = before.subscribed || before.mustResubscribe
	case state.Resumed, state.Unexpected:
		// Until it has seen the old connection close, the broker still has that session.
		closedFirst := !before.finishedAt.IsZero() && before.finishedAt.Before(c.connectAt)
		if before.expiry == 0 && closedFirst {
			c.report(now, unexpected(c.version(), before.connection))
		} else {
			c.visit.subscribed = before.subscribed
			c.visit.mustResubscribe = before.mustResubscribe
		}
	}

	if c.subscribeSent {
		c.visit.mustResubscribe = false
	}
	if c.visit.mustResubscribe {
		c.subscribeDue = now.Add(subscribePatience)
	}
}

func (c *Connection) noteSubscriptions(f Frame) {
	switch f.Type {
	case packet.SUBSCRIBE:
		c.subscribeSent = true
		c.visit.mustResubscribe = false
	case packet.UNSUBSCRIBE: // it may have removed the last subscription
		c.visit.subscribed = false
		c.visit.mustResubscribe = false
	case packet.SUBACK:
		granted := func(r packet.Reason) bool { return !r.Failed() }
		if suback, ok := f.Packet.(*packet.Suback); ok && slices.ContainsFunc(suback.Reasons, granted) {
			c.visit.subscribed = true
		}
	}
}

func (c *Connection) notResubscribed(now time.Time) (Finding, bool) {
	if !c.visit.mustResubscribe || now.Before(c.subscribeDue) || c.splitters[Client].gaveUp {
		return Finding{}, false
	}
	c.visit.mustResubscribe = false
	return Finding{
		ID:       "session.not_resubscribed",
		Title:    "the client has not subscribed again",
		Expected: "a SUBSCRIBE, as its subscriptions went with the old session",
		Observed: fmt.Sprintf("none within %s of connecting, so it receives nothing", output.Span(subscribePatience)),
		Rule:     cite(c.version(), "§3.2.2.2", "MQTT-3.2.2-5"),
		Hint:     "have the client subscribe whenever a CONNACK has Session Present 0",
	}, true
}

func takeover(v packet.Version, old, current int) Finding {
	return Finding{
		ID:       "session.takeover",
		Title:    "two connections use one client id",
		Expected: "one connection at a time for each client id",
		Observed: fmt.Sprintf("#%d connected while #%d was open, for which the broker must close #%d", current, old, old),
		Rule:     cite(v, "MQTT-3.1.4-2", "MQTT-3.1.4-3"),
		Hint:     "give each client its own id; if it is one client, have it close the old connection first",
	}
}

func loss(v packet.Version, verdict state.Verdict, belief state.Belief, old int, now time.Time) Finding {
	f := Finding{
		ID:       "session." + string(verdict),
		Expected: fmt.Sprintf("Session Present 1, to resume the session of #%d", old),
		Observed: fmt.Sprintf("Session Present 0 after %s away. %s", Elapsed(now.Sub(belief.LastSeen)), explain.LikelyCause(verdict, belief)),
	}
	if verdict == state.Lost {
		f.Broken = true
		f.Title = "the broker has lost the session"
		f.Rule = cite(v, "MQTT-3.1.2-4", "MQTT-3.1.2-23")
		f.Hint = "turn on the broker's persistence, and test it with: mqtk inspect session --restart"
		return f
	}

	f.Title = "the session has expired"
	f.Rule = Citation{packet.V5, "§3.1.2.11.2"} // only MQTT 5 has an expiry, whichever version the client comes back with
	f.Hint = "have the client ask for a longer Session Expiry Interval; the broker may cap it in its CONNACK"
	if belief.Expiry == 0 {
		f.Hint = "have the client set a Session Expiry Interval; under MQTT 5, Clean Start 0 alone keeps nothing"
	}
	return f
}

func unexpected(v packet.Version, old int) Finding {
	return Finding{
		ID:       "session.unexpected",
		Title:    "the broker has a session that should have ended",
		Expected: fmt.Sprintf("Session Present 0, as the session of #%d was to end with its connection", old),
		Observed: "Session Present 1",
		Rule:     cite(v, "MQTT-3.1.2-6", "§3.1.2.11.2"),
		Hint:     "look for another client with this id that does not go through the trace",
	}
}
