package dissect

import (
	"fmt"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// pingPatience is the longest wait for a PINGRESP. The protocol sets none.
const pingPatience = 5 * time.Second

// pings holds the keep-alive rules of one connection.
type pings struct {
	keepAlive time.Duration // the one in force
	requested time.Duration // the one in the CONNECT

	quietSince time.Time
	overdue    bool // this silence was reported

	outstanding  int // PINGREQs without an answer
	waitingSince time.Time
	complained   bool // nothing was answered since the last report
}

func (p *pings) start(now time.Time, keepAlive, requested time.Duration) {
	p.keepAlive = keepAlive
	p.requested = requested
	p.heard(now)
}

func (p *pings) heard(now time.Time) {
	p.quietSince = now
	p.overdue = false
}

func (p *pings) asked(now time.Time) {
	p.outstanding++
	if p.outstanding == 1 {
		p.waitingSince = now
	}
}

// answered lets one PINGRESP settle every open PINGREQ. Otherwise one lost
// answer would make every later one look late.
func (p *pings) answered() {
	p.outstanding = 0
	p.complained = false
}

// excuseBroker shortens the wait for a PINGRESP by a time in which nobody listened to the broker.
func (p *pings) excuseBroker(from, until time.Time) {
	if p.outstanding > 0 {
		p.waitingSince = p.waitingSince.Add(min(until.Sub(from), until.Sub(p.waitingSince)))
	}
}

// tolerance allows for clients that count in whole seconds, and stays short of the broker's 1.5 K.
func (p *pings) tolerance() time.Duration {
	return min(max(time.Second, p.keepAlive/20), p.keepAlive*2/5)
}

func (p *pings) patience() time.Duration {
	if p.keepAlive == 0 {
		return pingPatience
	}
	return min(p.keepAlive, pingPatience)
}

func (p *pings) overdueSilence(now time.Time) time.Duration {
	if !p.overdue {
		return 0
	}
	return now.Sub(p.quietSince)
}

// late fires once for each silence of the client.
func (p *pings) late(v packet.Version, now time.Time) (Finding, bool) {
	silence := now.Sub(p.quietSince)
	if p.keepAlive == 0 || p.overdue || silence <= p.keepAlive+p.tolerance() {
		return Finding{}, false
	}
	p.overdue = true

	f := Finding{
		ID:       "keepalive.late",
		Broken:   true,
		Title:    "the client's ping is late",
		Expected: fmt.Sprintf("a packet from the client at least every %s, its keep-alive", output.Span(p.keepAlive)),
		Observed: fmt.Sprintf("nothing for %s; the broker is to hang up at %s", Elapsed(silence), Elapsed(p.keepAlive*3/2)),
		Rule:     cite(v, "MQTT-3.1.2-23", "MQTT-3.1.2-20"),
		Hint:     "look for code that blocks the client's network loop, or ask for a longer keep-alive; receiving does not count",
	}
	if p.keepAlive != p.requested {
		f.Expected = fmt.Sprintf("a packet from the client at least every %s, the Server Keep Alive that replaces its own %s",
			output.Span(p.keepAlive), output.Span(p.requested))
		f.Hint = "have the client adopt Server Keep Alive [MQTT-3.2.2-21], or ask for that keep-alive itself"
	}
	return f, true
}

// unanswered fires once, until the broker answers again.
func (p *pings) unanswered(v packet.Version, now time.Time, patience time.Duration) (Finding, bool) {
	waited := now.Sub(p.waitingSince)
	if p.outstanding == 0 || p.complained || waited < patience {
		return Finding{}, false
	}
	p.complained = true

	return Finding{
		ID:       "keepalive.unanswered",
		Title:    "the broker does not answer a ping",
		Expected: "a PINGRESP for each PINGREQ",
		Observed: fmt.Sprintf("none for %s, after %s", Elapsed(waited), output.Count(p.outstanding, "PINGREQ")),
		Rule:     cite(v, "MQTT-3.12.4-1", "MQTT-3.12.4-1"),
		Hint:     "the broker is overloaded, or a firewall or NAT has dropped the connection; see the broker's log, and try a shorter keep-alive",
	}, true
}
