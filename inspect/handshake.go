package inspect

import (
	"errors"
	"time"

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
		reason := state.Because(packet.CONNACK, p.Connack.Code, p.Connack.Props.Text(packet.ReasonString))
		l.record(askAccepted, warn.because("%s", reason).withHint(skipFor(err).hint))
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

// recordConnection adds the timing, TLS and handshake of an attempt to the report. p is nil if it failed.
func (l *inspector) recordConnection(trail *transport.Trail, p *rawConn) {
	r := &l.report
	if p != nil && len(trail.Steps) > 0 {
		trail.Complete(transport.MQTT)
	}
	r.Timing = trail.Steps
	r.remote = trail.Remote
	r.TLS = tlsFactsOf(trail.TLS)
	if p == nil {
		return
	}
	r.fellBack = l.client.Connect.Version == 0 && p.Sent.Version != packet.V5
	l.client.Connect.Version = p.Sent.Version
	l.limits = p.limits
	r.Protocol = p.Sent.Version.String()
	r.Auth = authFactsOf(p.Conn)
	r.Connack = connackFactsOf(&p.Sent, &p.Connack)
	r.Connect = &connectFacts{p.Sent.Flags(), p.Sent.ClientID}
	if last := len(trail.Steps) - 1; last >= 0 {
		l.roundTrip = trail.Steps[last].Took
	}
	if !l.waitIsGiven {
		l.wait = max(l.wait, (15 * l.roundTrip).Round(time.Second))
	}
}

func (l *inspector) checkFlags(p *rawConn) {
	q := askClean
	present := p.Connack.SessionPresent()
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
