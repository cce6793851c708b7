package inspect

import (
	"cmp"
	"context"
	"errors"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

const brokerFault = "this is a fault of the broker, or of a gateway before it; mqtk inspect -d shows the packets for a bug report"

var (
	askAccepted = question{"connack.accepted", "code 0", inAllVersions("§3.2.2"), ""}
	askReserved = question{"connack.reserved", "bits 7 to 1 of the CONNACK flags are 0", rule{"§3.2.2.1", "MQTT-3.2.2-1"}, brokerFault}
	askRefusal  = question{"connack.session_present", "Session Present 0 beside a refusal", rule{"MQTT-3.2.2-4", "MQTT-3.2.2-6"}, brokerFault}
	askClean    = question{"connack.session_present", "Session Present 0 after a clean start", rule{"MQTT-3.2.2-1", "MQTT-3.2.2-2"}, brokerFault}
	askPing     = question{"keepalive.ping", "a PINGRESP for every PINGREQ", inAllVersions("MQTT-3.12.4-1"),
		"clients will take this connection for dead; look for an overloaded broker, or a proxy that drops small packets"}
	askInterval = question{"keepalive.negotiated", "the keep-alive that was asked for", rule{"§3.1.2.10", "MQTT-3.2.2-21"},
		"a client that ignores Server Keep Alive pings at the wrong rate, and may be dropped; ask for this value"}

	errNoFlags = errors.New("MQTT 3.1 has no flags in its CONNACK")
	errOwnID   = errors.New("it would discard a session, and -i names a real client; leave -i out")
)

// connectAsUser connects with the client id of -i if there is one, and then in
// a way that leaves that client's session as it was.
func (l *inspector) connectAsUser(trail *transport.Trail, will *packet.Message) (*rawConn, error) {
	who := cleanIdentity()
	if l.ownID {
		// An expiry of 0 would end the session with this connection.
		who = identity{l.client.Connect.ClientID, true, cmp.Or(l.client.Connect.Props.Number(packet.SessionExpiry, 0), packet.NeverExpires)}
	} else if expiry, given := l.client.Connect.Props.Find(packet.SessionExpiry); given && expiry.Number > 0 {
		who = l.persistentIdentity()
		who.expiry = expiry.Number
	} else if l.client.Connect.ClientID == "" {
		who.id = ""
	}
	o := l.optionsFor(who)
	if o.Connect.Will = will; l.ownID {
		o.Connect.Props = o.Connect.Props.Without(packet.ReceiveMaximum).WithNumber(packet.ReceiveMaximum, 1)
	}
	p, err := l.dialRaw(transport.WithTrail(l.ctx, trail), o)
	// The empty session that this made would hide a loss from the real client.
	if err == nil && l.madeSession(p) {
		l.closeLater(func() { l.removeEmptySession(p, who) })
	}
	return p, err
}

// madeSession reports that the real client of -i had no session before p.
func (l *inspector) madeSession(p *rawConn) bool {
	return l.ownID && p.Sent.Version != packet.V31 && p.Connack.Code == packet.Success && !p.Connack.SessionPresent()
}

// connectToBeClosed is [lab.connectAsUser] for a connection that the broker is to end. That end may
// as well be the real client coming back, so no session can be removed after it. Where there
// is none, it therefore makes none. first is the run's first connection.
func (l *inspector) connectToBeClosed(first *rawConn, will *packet.Message) (*rawConn, error) {
	if l.madeSession(first) {
		before := len(l.closers)
		again, err := accepted(l.connectAsUser(new(transport.Trail), nil))
		if l.closeSince(before); err != nil {
			return nil, err
		}
		if l.madeSession(again) {
			o := l.optionsFor(identity{id: again.Sent.ClientID})
			o.Connect.Will = will
			return accepted(l.dialRaw(l.ctx, o))
		}
	}
	return accepted(l.connectAsUser(new(transport.Trail), will))
}

// removeEmptySession removes a session that p's own CONNECT has made.
func (l *inspector) removeEmptySession(p *rawConn, who identity) {
	open := p.isOpen()
	if open && p.Sent.Version == packet.V5 {
		p.disconnectWith(&packet.Disconnect{Props: packet.Properties{}.WithNumber(packet.SessionExpiry, 0)})
		return
	}
	p.disconnect()
	if !open {
		if !takenOver(&p.end) {
			l.streams.Warn("connecting made a session for "+who.id+", which stays, since that client may have come back and be using it", "")
		}
		return
	}
	if err := client.Discard(context.WithoutCancel(l.ctx), l.optionsFor(who)); err != nil {
		l.streams.Warn("could not remove the empty session that connecting made for "+who.id+": "+err.Error(), "")
	}
}

// connectFirst makes the first connection, and reports on it. An error ends the run.
func (l *inspector) connectFirst() (*rawConn, error) {
	if l.ownID {
		l.streams.Warn("connecting as "+l.client.Connect.ClientID+" takes over that client's live connection, if it has one. "+
			"Its session is kept, and none of its messages is acknowledged", "under MQTT 5 the session's expiry becomes that of -x, or never")
	}
	trail := new(transport.Trail)
	p, err := l.connectAsUser(trail, l.client.Connect.Will)
	l.recordConnection(trail, p)
	if err != nil {
		return nil, err
	}
	if _, err := accepted(p, nil); err != nil {
		l.sessions = nil
		l.record(askAccepted, warn.because("%s", state.Because(packet.CONNACK, p.Connack.Code, p.Connack.Props.Text(packet.ReasonString))).withHint(skipFor(err).hint))
		l.checkFlags(p)
		return nil, err
	}
	if l.ownID && p.Sent.Version == packet.V31 {
		l.streams.Warn("if "+p.Sent.ClientID+" had no session, it has an empty one now, since MQTT 3.1 does not tell", "")
	}
	l.record(askAccepted, pass.because("the broker accepted the connection"))
	l.checkFlags(p)
	return p, nil
}

// recordConnection takes what there is to take from an attempt. p is nil if that failed.
func (l *inspector) recordConnection(trail *transport.Trail, p *rawConn) {
	r := &l.report
	if p != nil && len(trail.Steps) > 0 {
		trail.Complete(transport.MQTT)
	}
	if r.Timing, r.remote, r.TLS = trail.Steps, trail.Remote, tlsFactsOf(trail.TLS); p == nil {
		return
	}
	r.fellBack = l.client.Connect.Version == 0 && p.Sent.Version != packet.V5
	l.client.Connect.Version, l.limits = p.Sent.Version, p.limits
	r.Protocol, r.Connack = p.Sent.Version.String(), connackFactsOf(&p.Sent, &p.Connack)
	r.Connect = &connectFacts{p.Sent.Flags(), p.Sent.ClientID}
	if last := len(trail.Steps) - 1; last >= 0 {
		l.roundTrip = trail.Steps[last].Took
	}
}

func (l *inspector) checkFlags(p *rawConn) {
	q, present := askClean, p.Connack.SessionPresent()
	if p.Connack.Code != packet.Success {
		q = askRefusal
	}
	switch reserved := p.Connack.Flags &^ packet.FlagSessionPresent; {
	case p.Sent.Version == packet.V31:
		l.record(askReserved, skipFor(errNoFlags))
		l.record(q, skipFor(errNoFlags))
		return
	case reserved != 0:
		l.record(askReserved, fail.because("the flags are %08b", p.Connack.Flags))
	default:
		l.record(askReserved, pass.because("no reserved flag is set"))
	}
	switch {
	case q == askClean && !p.Sent.Clean:
		l.record(q, skip.because("this was no clean start"))
		l.report.session().Verdict = state.Belief{Held: present}.Judge(&p.Sent, &p.Connack, time.Now())
	case present:
		l.record(q, fail.because("Session Present 1"))
	default:
		l.record(q, pass.because("%s", q.expected))
	}
}

// recordKeepAlive starts the keep-alive facts for a connection.
func (l *inspector) recordKeepAlive(p *rawConn) *keepAliveFacts {
	k := &keepAliveFacts{Requested: p.Sent.KeepAlive, Negotiated: uint16(p.limits.KeepAlive / time.Second)}
	if l.report.KeepAlive = k; k.Requested != k.Negotiated {
		l.record(askInterval, warn.because("%d s was asked for, and Server Keep Alive sets %d s", k.Requested, k.Negotiated))
	} else {
		l.record(askInterval, pass.because("%d s, as asked", k.Requested))
	}
	return k
}

// pingOnce records a ping. It returns an error only if the connection has ended.
func (k *keepAliveFacts) pingOnce(p *rawConn) (answered bool, err error) {
	trip, err := p.ping()
	if p.ctx.Err() == nil {
		k.addPing(trip, err == nil)
	}
	if errors.Is(err, errTimeout) {
		return false, nil
	}
	return err == nil, err
}

// judgePings is given how the connection ended, if it did.
func judgePings(p *rawConn, k *keepAliveFacts, end error) answer {
	switch {
	case takenOver(end):
		return skipFor(end)
	case k.Sent == 0:
		return skip.because("no ping was sent")
	case k.Answered == k.Sent && k.Ping.max > p.wait:
		return warn.because("%s answered, but the slowest in %s", output.Count(k.Sent, "ping"), output.Brief(k.Ping.max))
	case k.Answered == k.Sent:
		return pass.because("%s answered, the slowest in %s", output.Count(k.Sent, "ping"), output.Brief(k.Ping.max))
	case end != nil:
		return fail.because("%d of %d were answered, and %v", k.Answered, k.Sent, end)
	}
	return fail.because("%d of %d were answered within %v", k.Answered, k.Sent, p.wait)
}

// takenOver reports an end that the real client of -i has caused by coming back.
func takenOver(end error) bool {
	rejected, ok := errors.AsType[*client.RejectedError](end)
	return ok && rejected.Reason == packet.SessionTakenOver
}

const overviewPings = 5

// overview is mqtk inspect.
func (l *inspector) overview() error {
	p, err := l.connectFirst()
	if err != nil {
		return err
	}
	k := l.recordKeepAlive(p)
	for answered := true; answered && k.Sent < overviewPings; {
		answered, err = k.pingOnce(p)
	}
	l.record(askPing, judgePings(p, k, err))
	l.closeSince(0)
	l.checkMatrix()
	return nil
}
