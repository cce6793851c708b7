package inspect

import (
	"slices"
	"strings"
	"testing"

	"mqtk/internal/broker"
	"mqtk/internal/packet"
)

// breakage is a broker that is wrong in one way, and what a mode must say of it.
type breakage struct {
	name, mode string
	faults     []fault
	setUp      func(*rig)
	onlyV5     bool

	id       string
	status   status
	observed string
	implied  []string // the other findings
}

func broken(name, mode, id string, s status, observed string, faults ...fault) breakage {
	return breakage{name: name, mode: mode, id: id, status: s, observed: observed, faults: faults}
}

func (b breakage) implying(ids ...string) breakage { b.implied = ids; return b }
func (b breakage) underV5() breakage               { b.onlyV5 = true; return b }
func (b breakage) after(setUp func(*rig)) breakage { b.setUp = setUp; return b }

func (b breakage) versions() []packet.Version {
	if b.onlyV5 || testing.Short() {
		return []packet.Version{packet.V5}
	}
	return []packet.Version{packet.V311, packet.V5}
}

func (b breakage) applyTo(r *rig) {
	r.faults = append(r.faults, b.faults...)
	if b.setUp != nil {
		b.setUp(r)
	}
}

func queueOf(n int) func(*rig) {
	return func(r *rig) { r.replaceBroker(broker.Options{MaxQueued: n}) }
}

var handshakeBreakages = []breakage{
	broken("refusal", "overview", "connack.accepted", warn, "uthorized", denyLogin(everyone)...),
	broken("reserved bit", "overview", "connack.reserved", fail, "01000000", edit(down, func(_ *wire, p *packet.Connack) { p.Flags |= 0x40 })),
	broken("present beside a refusal", "overview", "connack.session_present", fail, "Present 1",
		append(denyLogin(everyone), claimSession(everyone))...).implying("connack.accepted"),
	broken("present after any clean start", "overview", "connack.session_present", fail, "Present 1",
		claimSession(func(w *wire) bool { return w.connect.Clean })).implying("session.clean_start", "session.clean_over"),
	broken("present after one clean start", "overview", "session.clean_start", fail, "Present 1", claimSession(onVisit(1))),
	broken("present with no session", "overview", "session.first", fail, "Present 1", claimSession(onVisit(2))),
	broken("no sessions", "session", "session.resume", fail, "Present 0", keepNoSessions),
	broken("present over a session", "overview", "session.clean_over", fail, "Present 1", claimSession(onVisit(4))),
	broken("present after discarding", "overview", "session.discarded", fail, "Present 1", claimSession(onVisit(5))),
}

var keepAliveBreakages = []breakage{
	broken("no PINGRESP", "overview", "keepalive.ping", fail, "0 of 1", drop(down, always[*packet.Pingresp])),
	broken("one PINGRESP lost", "keepalive", "keepalive.ping", fail, "2 of 3", onPong(func(w *wire, n int) bool { return w.connect.Will != nil && n == 2 })),
	broken("Server Keep Alive", "overview", "keepalive.negotiated", warn, "sets 2 s", announce(packet.ServerKeepAlive, 2)).underV5(),
	broken("closes between pings", "keepalive", "keepalive.hold", fail, "after 3.0", enforceKeepAlive(2)),
	broken("closes on a ping", "watch", "keepalive.hold", fail, "ended", replace(up, func(*wire, *packet.Pingreq) packets { return hangUp })).implying("keepalive.ping"),
	broken("closes before K", "keepalive", "keepalive.timeout", fail, "0.75 K", enforceKeepAlive(3)),
	broken("closes at K", "keepalive", "keepalive.timeout", warn, "1.00 K", enforceKeepAlive(4)),
	broken("closes late", "keepalive", "keepalive.timeout", warn, "3.00 K", enforceKeepAlive(12)),
	broken("never closes", "keepalive", "keepalive.timeout", fail, "still open", enforceKeepAlive(0)),
	broken("no will", "keepalive", "keepalive.will", fail, "none came", edit(up, func(_ *wire, p *packet.Connect) { p.Will = nil })),
	broken("will of a live client", "keepalive", "keepalive.will", fail, "before the close", replace(up, func(_ *wire, p *packet.Connect) packets {
		if p.Will != nil {
			return packets{p, &packet.Publish{Message: *p.Will}}
		}
		return packets{p}
	})),
}

var sessionBreakages = []breakage{
	broken("subscriptions forgotten", "session", "session.subscriptions", fail, "did not arrive", forgetSubscriptions...),
	broken("QoS 1 with a hole", "session", "session.queue_qos1", fail, "299 of 300", loseQueued(1, func(n, _ int) bool { return n == 7 })),
	broken("QoS 1 reordered", "session", "session.order_qos1", fail, "1 of 300", swapQueued(1)),
	broken("QoS 2 reordered", "session", "session.order_qos2", fail, "1 of 300", swapQueued(2)),
	broken("QoS 2 with holes", "session", "session.queue_qos2", fail, "270 of 300", loseQueued(2, func(n, _ int) bool { return n%10 == 5 })),
	broken("QoS 2 all lost", "session", "session.queue_qos2", fail, "0 of 300", loseQueued(2, func(int, int) bool { return true })),
	broken("QoS 2 loses the last", "session", "session.queue_qos2", fail, "299 of 300", loseQueued(2, func(n, of int) bool { return n == of-1 })),
	broken("QoS 2 keeps only the last", "session", "session.queue_qos2", fail, "1 of 300", loseQueued(2, func(n, of int) bool { return n < of-1 })),
	broken("QoS 2 queued twice", "session", "session.queue_qos2", fail, "1 of 300 came twice", doubleQueued(2)),
	broken("queue drops the newest", "session", "session.queue_qos1", warn, "holds 100; of 300, the oldest").after(queueOf(100)).implying("session.queue_qos2"),
	broken("queue drops the oldest", "session", "session.queue_qos2", warn, "holds 50; of 300, the newest", loseQueued(2, func(n, of int) bool { return n < of-50 })),
	broken("resend with a new id", "session", "session.resend_publish", fail, "with id 1", onResend(1, func(p *packet.Publish) packets { p.ID = 1; return packets{p} })).
		implying("session.partial_drain"),
	broken("resend without DUP", "session", "session.resend_publish", fail, "QoS 2, it was resent without DUP",
		onResend(2, func(p *packet.Publish) packets { p.Dup = false; return packets{p} })),
	broken("no resend", "session", "session.resend_publish", fail, "no PUBLISH came", onResend(1, func(*packet.Publish) packets { return nil })),
	broken("PUBREL with a new id", "session", "session.resend_pubrel", fail, "with id 1", onResentRelease(func(_ *wire, p *packet.Ack) packets { p.ID = 1; return packets{p} })),
	broken("no PUBREL", "session", "session.resend_pubrel", fail, "nothing came", onResentRelease(func(*wire, *packet.Ack) packets { return nil })),
	broken("PUBLISH for PUBREL", "session", "session.resend_pubrel", fail, "PUBLISH came again", onResentRelease(func(w *wire, p *packet.Ack) packets {
		return packets{&packet.Publish{Message: message(w.earlierFilters()[0], 2, "second"), ID: p.ID, Dup: true}}
	})),
	broken("QoS 2 doubled", "session", "session.exactly_once", fail, "2 times", edit(up, func(_ *wire, p *packet.Publish) {
		if p.Dup {
			p.ID++
		}
	})),
	broken("an empty session is denied", "session", "session.empty", fail, "no subscription", denySession(func(w *wire) bool { return w.earlierFilters() == nil })),
	broken("every session is denied", "session", "session.empty", fail, "although the queue", denySession(everyone)).implying("session.resume"),
	broken("QoS 1 repeats in a backlog", "session", "session.partial_drain", warn, "at QoS 1, 1 came again", repeatBefore("part 8", "part 0", 1)),
	broken("QoS 2 repeats in a backlog", "session", "session.partial_drain", fail, "at QoS 2, 1 came again", repeatBefore("part 8", "part 0", 2)),
	broken("a backlog stalls", "session", "session.receive_maximum", fail, "stalled after 9", loseMessages("window 9")).underV5(),
	broken("a small window repeats", "session", "session.receive_maximum", fail, "1 came twice", repeatBefore("window 5", "window 0", 1)).underV5(),
	broken("a small window is ignored", "session", "session.receive_maximum", warn, "ignores",
		edit(up, func(_ *wire, p *packet.Connect) { p.Props = p.Props.Without(packet.ReceiveMaximum) })).underV5(),
	broken("an alias outlives its connection", "session", "session.aliases", fail, "alias 3 and no topic", edit(down, func(_ *wire, p *packet.Publish) {
		if string(p.Payload) == "alias end" {
			p.Topic = nil
			p.Props = packet.Properties{}.WithNumber(packet.TopicAlias, 3)
		}
	})).underV5(),
	broken("QoS 2 swallowed", "session", "session.exactly_once", fail, "0 times", loseMessages("once")),
	broken("clean start keeps the queue", "session", "session.clean_discards", fail, "queued", ignoreCleanStart...),
	broken("clean start keeps subscriptions", "session", "session.clean_discards", fail, "still delivers", append(slices.Clone(ignoreCleanStart), loseMessages("queued"))...),
	broken("retained goes with the session", "session", "session.retained", fail, "it went", retainWithSession),
	broken("no takeover", "session", "session.takeover", fail, "still open", noTakeover),
	broken("no expiry", "session", "session.expiry", fail, "still there", enforceExpiry(packet.NeverExpires)).underV5(),
	broken("late expiry", "session", "session.expiry", warn, "went late", enforceExpiry(6)).underV5(),

	broken("restart loses all", "restart", "session.restart", fail, "lost").after(func(r *rig) { r.forgets = true }).
		implying("session.restart_queue", "session.restart_subscriptions", "session.restart_retained"),
	broken("restart loses a message", "restart", "session.restart_queue", fail, "19 of 20", loseMessages("19")),
	broken("restart loses subscriptions", "restart", "session.restart_subscriptions", fail, "did not arrive", forgetSubscriptions...),
	broken("restart loses retained", "restart", "session.restart_retained", warn, "gone", drop(down, func(w *wire, p *packet.Publish) bool {
		return p.Retain && strings.Contains(w.rig.stderr.String(), restartCue)
	})),
}

var featureBreakages = []breakage{
	broken("hangs up on 3.1", "broker", "broker.versions", warn, "MQTT 3.1 without", replace(up, func(_ *wire, p *packet.Connect) packets {
		if p.Version == packet.V31 {
			return hangUp
		}
		return packets{p}
	})),
	broken("QoS 2 not delivered", "broker", "broker.qos", fail, "did not deliver", drop(down, func(_ *wire, p *packet.Publish) bool { return p.QoS == 2 })),
	broken("QoS 2 downgraded", "broker", "broker.qos", fail, "arrived at QoS 0", edit(down, func(_ *wire, p *packet.Publish) { p.QoS %= 2 })),
	broken("retain ignored", "broker", "broker.retain", fail, "got nothing", edit(up, func(_ *wire, p *packet.Publish) { p.Retain = false })),
	broken("no retained message for a wildcard", "broker", "broker.retain_wildcard", fail, "with # does not", drop(down, func(w *wire, p *packet.Publish) bool {
		return p.Retain && strings.HasSuffix(sentOn[*packet.Subscribe](w)[0].Subscriptions[0].Filter, "#")
	})),
	broken("# taken literally", "broker", "broker.wildcards", fail, "1 of 2", editFilters(strings.NewReplacer("#", "hash").Replace)),
	broken("+ taken for #", "broker", "broker.wildcards", fail, "two levels", editFilters(strings.NewReplacer("one/+", "one/#").Replace)),
	broken("shared goes to all", "broker", "broker.shared", fail, "6 of those twice", editFilters(unshared)).underV5(),
	broken("shared goes to none", "broker", "broker.shared", fail, "0 arrived", editFilters(strings.NewReplacer("$share", testPrefix).Replace)).underV5(),
	broken("large payload dropped", "broker", "broker.payload_limit", warn, "above 5000 bytes, a message is acknowledged", dropAbove(5000)),
	broken("refuses less than it announces", "broker", "broker.payload_limit", warn, "above 5000 bytes it refuses",
		announce(packet.MaximumPacketSize, 9000), hangUpAbove(5000)).underV5(),
	broken("queue limit", "broker", "broker.queue_limit", warn, "kept the oldest 37").after(queueOf(37)),
}

var breakages = slices.Concat(handshakeBreakages, keepAliveBreakages, sessionBreakages, featureBreakages)

// inBreakages runs a test for each broken broker, in each version that it applies to.
func inBreakages(t *testing.T, test func(*testing.T, breakage, packet.Version)) {
	t.Parallel()
	for _, b := range breakages {
		for _, v := range b.versions() {
			t.Run(b.name+"/"+v.String(), func(t *testing.T) {
				t.Parallel()
				test(t, b, v)
			})
		}
	}
}

func TestBrokenBroker(t *testing.T) {
	inBreakages(t, func(t *testing.T, b breakage, v packet.Version) {
		withRig(t, v, func(r *rig) {
			b.applyTo(r)
			o := r.run(modes[b.mode])
			o.want(b.id, b.status, b.observed)
			var others []string
			for _, c := range o.Checks {
				if c.Status != warn && c.Status != fail {
					continue
				}
				if c.Expected == "" || c.Rule == "" || c.Hint == "" {
					r.t.Errorf("a finding must say what was expected, the rule, and what to try: %+v", c)
				}
				if c.ID != b.id {
					others = append(others, c.ID)
				}
			}
			if !slices.Equal(others, b.implied) {
				r.t.Errorf("want the other findings to be %v, got:\n%v", b.implied, o)
			}
			r.wantNoTrace()
		})
	})
}

func TestHealthyBrokerPassesEveryCheck(t *testing.T) {
	inModes(t, func(t *testing.T, mode func(*inspector) error) {
		inVersions(t, func(t *testing.T, r *rig) {
			r.faults = []fault{hangUpAbove(5000)} // with no limit, there is nothing to judge
			o := r.run(mode)
			if o.err != nil || len(o.Checks) == 0 {
				t.Fatal(o)
			}
			for _, c := range o.Checks {
				want := pass
				if slices.Contains([]string{askExpiry.id, askReceiveMaximum.id, askAliases.id}, c.ID) && r.version() != packet.V5 {
					want = skip
				}
				o.want(c.ID, want, "")
				if !slices.ContainsFunc(breakages, func(b breakage) bool { return b.id == c.ID }) {
					t.Errorf("no broken broker shows that %s can fail", c.ID)
				}
			}
			for _, b := range breakages {
				if strings.Contains(t.Name(), "/"+b.mode+"/") && o.check(b.id).ID == "" {
					t.Errorf("%s is missing from:\n%v", b.id, o)
				}
			}
			r.wantNoTrace()
		})
	})
}
