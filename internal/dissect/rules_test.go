package dissect

import (
	"slices"
	"strings"
	"testing"
	"time"

	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// byVersion is the findings that a story must bring, for each version in which it is played.
type byVersion map[packet.Version][]string

var (
	nothing         = byVersion{packet.V311: nil, packet.V5: nil}
	nothingIn5      = byVersion{packet.V5: nil}
	lost            = both("session.lost", "MQTT-3.1.2-4", "MQTT-3.1.2-23")
	expired         = byVersion{packet.V5: {"session.expired §3.1.2.11.2"}}
	notResubscribed = lost.then(both("session.not_resubscribed", "§3.2.2.2", "MQTT-3.2.2-5"))
	takenOver       = both("session.takeover", "MQTT-3.1.4-2", "MQTT-3.1.4-3")
	late            = both("keepalive.late", "MQTT-3.1.2-23", "MQTT-3.1.2-20")
	unanswered      = both("keepalive.unanswered", "MQTT-3.12.4-1", "MQTT-3.12.4-1")
	garbled         = both("packet.malformed", "MQTT-4.8.0-1", "§4.13.1")
)

func both(id, in311, in5 string) byVersion {
	return byVersion{packet.V311: {id + " " + in311}, packet.V5: {id + " " + in5}}
}

func (first byVersion) then(second byVersion) byVersion {
	all := byVersion{}
	for v := range first {
		all[v] = slices.Concat(first[v], second[v])
	}
	return all
}

func play(t *testing.T, name string, want byVersion, story func(s *scene)) {
	for v, findings := range want {
		t.Run(name+"/"+v.String(), func(t *testing.T) {
			s := newScene(t, v)
			story(s)
			s.found(findings...)
		})
	}
}

func TestSessionPresent(t *testing.T) {
	t.Parallel()
	comesBack := func(first, second *packet.Connack) func(*scene) {
		return func(s *scene) {
			s.resume("a").gets(first).leaves()
			s.wait(10 * time.Second)
			s.resume("a").gets(second)
		}
	}
	play(t, "lost", lost, comesBack(absent, absent))
	play(t, "resumed", nothing, comesBack(absent, present))
	play(t, "present at first sight", nothing, comesBack(present, present))
	play(t, "3.1 does not say", byVersion{packet.V31: nil}, comesBack(absent, absent))
	play(t, "refused", nothing, comesBack(absent, &packet.Connack{Code: packet.NotAuthorized}))
	play(t, "expiry cut by the broker", expired, comesBack(&packet.Connack{Props: number(packet.SessionExpiry, 9)}, absent))
	play(t, "lost before its expiry", byVersion{packet.V5: lost[packet.V5]}, comesBack(&packet.Connack{Props: number(packet.SessionExpiry, 11)}, absent))
	play(t, "no expiry asked for", expired, func(s *scene) {
		s.resumeFor("a", 0).gets(absent).leaves()
		s.resumeFor("a", 0).gets(absent)
	})
	play(t, "ended by DISCONNECT", expired, func(s *scene) {
		s.resume("a").gets(absent).sends(&packet.Disconnect{Props: number(packet.SessionExpiry, 0)}).closedBy(Client)
		s.resume("a").gets(absent)
	})
	play(t, "another id", nothing, func(s *scene) {
		s.resume("a").gets(absent).leaves()
		s.resume("b").gets(absent)
	})
	play(t, "assigned id", byVersion{packet.V5: lost[packet.V5]}, func(s *scene) {
		s.resume("").gets(&packet.Connack{Props: packet.Properties{}.WithText(packet.AssignedClientID, "a")}).leaves()
		s.resume("a").gets(absent)
	})
	play(t, "discarded by a clean start", nothing, func(s *scene) {
		s.resume("a").gets(absent).leaves()
		s.clean("a").gets(absent).leaves()
		s.resume("a").gets(absent)
	})
	play(t, "perhaps discarded by an unanswered clean start", nothing, func(s *scene) {
		s.resume("a").gets(absent).leaves()
		s.clean("a").closedBy(Client)
		s.resume("a").gets(absent)
	})
	play(t, "lost across a failed attempt", lost, func(s *scene) {
		s.resume("a").gets(absent).closedBy(Broker)
		s.resume("a").closedBy(Broker)
		s.resume("a").gets(absent)
	})
	play(t, "outlives a clean session", both("session.unexpected", "MQTT-3.1.2-6", "§3.1.2.11.2"), func(s *scene) {
		s.clean("a").gets(absent).leaves()
		s.resume("a").gets(present)
	})
	play(t, "before the broker saw the close", nothingIn5, func(s *scene) {
		s.clean("a").gets(absent).sends(&packet.Disconnect{})
		s.resume("a").gets(present)
	})
	play(t, "after a clean start", both("session.present_after_clean", "MQTT-3.2.2-1", "MQTT-3.2.2-2"), func(s *scene) {
		s.clean("a").gets(present)
	})
	play(t, "beside a refusal", both("session.present_on_refusal", "MQTT-3.2.2-4", "MQTT-3.2.2-6"), func(s *scene) {
		s.resume("a").gets(&packet.Connack{Flags: 1, Code: packet.NotAuthorized})
	})
	play(t, "reserved flags", both("connack.reserved", "§3.2.2.1", "MQTT-3.2.2-1"), func(s *scene) {
		s.clean("a").gets(&packet.Connack{Flags: 2})
	})
}

func TestSubscribingAgain(t *testing.T) {
	t.Parallel()
	afterLoss := func(before, after func(actor)) func(*scene) {
		return func(s *scene) {
			first := s.resume("a").gets(absent)
			before(first)
			first.leaves()
			s.resume("a").gets(present).leaves()
			after(s.resume("a"))
			s.wait(time.Minute)
		}
	}
	subscribes := func(a actor) { a.subscribes() }
	idles := func(a actor) { a.gets(absent) }
	play(t, "never", notResubscribed, afterLoss(subscribes, idles))
	play(t, "nor on the next connection", notResubscribed, afterLoss(subscribes, func(a actor) {
		a.gets(absent).leaves()
		a.resume("a").gets(present)
	}))
	play(t, "in time", lost, afterLoss(subscribes, func(a actor) {
		a.gets(absent).wait(4 * time.Second)
		a.subscribes()
	}))
	play(t, "ahead of the CONNACK", lost, afterLoss(subscribes, func(a actor) { a.sends(subscribe).gets(absent) }))
	play(t, "leaves at once", lost, afterLoss(subscribes, func(a actor) { a.gets(absent).leaves() }))
	play(t, "only publishes", lost, afterLoss(func(actor) {}, idles))
	play(t, "had unsubscribed", lost, afterLoss(func(a actor) {
		a.subscribes().sends(&packet.Unsubscribe{ID: 2, Filters: []string{"a/#"}})
	}, idles))
}

func TestOneClientID(t *testing.T) {
	t.Parallel()
	play(t, "both open", takenOver, func(s *scene) {
		s.clean("a").gets(absent)
		s.clean("a").gets(absent)
	})
	play(t, "evicted before the CONNACK", takenOver, func(s *scene) {
		first := s.clean("a").gets(absent)
		second := s.clean("a")
		first.closedBy(Broker)
		second.gets(absent)
	})
	play(t, "evicted by DISCONNECT", byVersion{packet.V5: takenOver[packet.V5]}, func(s *scene) {
		first := s.clean("a").gets(absent)
		second := s.clean("a")
		first.gets(&packet.Disconnect{Reason: packet.SessionTakenOver}).closedBy(Client)
		second.gets(absent)
	})
	play(t, "reconnect after a loss", nothing, func(s *scene) {
		s.clean("a").gets(absent).closedBy(Broker)
		s.clean("a").gets(absent)
	})
	play(t, "reconnect that overtakes the close", nothing, func(s *scene) {
		first := s.clean("a").gets(absent)
		second := s.clean("a")
		first.leaves()
		second.gets(absent)
	})
	play(t, "second is refused", nothing, func(s *scene) {
		s.clean("a").gets(absent)
		s.clean("a").gets(&packet.Connack{Code: packet.NotAuthorized})
	})
	play(t, "empty ids", nothing, func(s *scene) {
		s.clean("").gets(absent)
		s.clean("").gets(absent)
	})
}

func TestPings(t *testing.T) {
	t.Parallel()
	ping, pong := &packet.Pingreq{}, &packet.Pingresp{}
	silentFor := func(keepAlive uint16, answer *packet.Connack, d time.Duration) func(*scene) {
		return func(s *scene) { s.pinger(keepAlive).gets(answer).wait(d) }
	}
	serverSays := func(seconds uint32) *packet.Connack {
		return &packet.Connack{Props: number(packet.ServerKeepAlive, seconds)}
	}
	play(t, "late", late, silentFor(10, absent, 11100*time.Millisecond))
	play(t, "late before the broker acts", late, silentFor(1, absent, 1500*time.Millisecond))
	play(t, "one report for a long silence", late, silentFor(10, absent, time.Minute))
	play(t, "within the tolerance", nothing, silentFor(10, absent, 11*time.Second))
	play(t, "keep-alive off", nothing, silentFor(0, absent, time.Minute))
	play(t, "shortened by the broker", byVersion{packet.V5: late[packet.V5]}, silentFor(60, serverSays(5), 7*time.Second))
	play(t, "lengthened by the broker", nothingIn5, silentFor(5, serverSays(60), time.Minute))
	play(t, "receiving does not count", late, func(s *scene) {
		a := s.pinger(10).gets(absent)
		for range 12 {
			a.gets(&packet.Publish{Message: packet.Message{Topic: []byte("a")}}).wait(time.Second)
		}
	})
	play(t, "late twice", late.then(late), func(s *scene) {
		a := s.pinger(10).gets(absent)
		for range 2 {
			s.wait(12 * time.Second)
			a.sends(ping).gets(pong)
		}
	})
	play(t, "on time", nothing, func(s *scene) {
		a := s.pinger(10).gets(absent)
		for range 5 {
			a.sends(ping).wait(4 * time.Second)
			a.gets(pong).wait(6 * time.Second)
		}
		a.sends(&packet.Disconnect{}).wait(time.Minute)
	})
	play(t, "unanswered", unanswered, func(s *scene) {
		a := s.pinger(10).gets(absent)
		for range 3 {
			a.sends(ping).wait(10 * time.Second)
		}
	})
	givesUpAfter := func(d time.Duration) func(*scene) {
		return func(s *scene) {
			a := s.pinger(10).gets(absent).sends(ping)
			s.wait(d)
			a.closedBy(Client)
		}
	}
	play(t, "client gives up", unanswered, givesUpAfter(3*time.Second))
	play(t, "client leaves right after a ping", nothing, givesUpAfter(time.Second))
	play(t, "the relay's own delay", nothing, func(s *scene) {
		a := s.pinger(10).gets(absent)
		a.conn.Hold(s.now, Client, mqtttest.Encode(s.version, ping))
		a.conn.Hold(s.now, Broker, mqtttest.Encode(s.version, &packet.Ack{Kind: packet.PUBACK, ID: 1}))
		s.wait(time.Minute)
		a.conn.Release(s.now, Client)
		a.conn.Release(s.now, Broker)
		s.wait(time.Second)
	})
	play(t, "an answer that cannot be decoded", garbled, func(s *scene) {
		s.pinger(10).gets(absent).bytes(Broker, []byte{0}).sends(ping).gets(pong).wait(10 * time.Second)
	})
}

func TestHistoryForgetsTheOldestID(t *testing.T) {
	t.Parallel()
	h := newHistory(2)
	for _, id := range strings.Split("abac", "") {
		h.swap(id, &visit{})
	}
	kept := ""
	for _, id := range strings.Split("abc", "") {
		if h.find(id) != nil {
			kept += id
		}
	}
	if kept != "ac" || h.order.Len() != 2 {
		t.Errorf("it keeps %q in %d places, want ac in 2", kept, h.order.Len())
	}
}

func TestOverdueConnectionsAreReportedOldestFirst(t *testing.T) {
	t.Parallel()
	s := newScene(t, packet.V5)
	for range 20 {
		s.open().sends(&packet.Connect{Version: packet.V5, Clean: true, KeepAlive: 1}).gets(absent)
	}

	var order []int
	s.dissector.report = func(e Event) { order = append(order, e.Connection) }
	s.dissector.Tick(s.now.Add(time.Minute))
	if len(order) != 20 || !slices.IsSorted(order) {
		t.Errorf("the findings are for the connections %v, want 1 to 20", order)
	}
}
