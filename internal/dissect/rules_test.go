package dissect_test

import (
	"slices"
	"testing"
	"time"

	"mqtk/internal/dissect"
	"mqtk/internal/dissect/dissecttest"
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

func play(t *testing.T, name string, want byVersion, story func(s *dissecttest.Scene)) {
	for v, findings := range want {
		t.Run(name+"/"+v.String(), func(t *testing.T) {
			s := dissecttest.New(t, v)
			story(s)
			s.Found(findings...)
		})
	}
}

func TestSessionPresent(t *testing.T) {
	t.Parallel()
	comesBack := func(first, second *packet.Connack) func(*dissecttest.Scene) {
		return func(s *dissecttest.Scene) {
			s.Resume("a").Gets(first).Leaves()
			s.Wait(10 * time.Second)
			s.Resume("a").Gets(second)
		}
	}
	play(t, "lost", lost, comesBack(dissecttest.Absent, dissecttest.Absent))
	play(t, "resumed", nothing, comesBack(dissecttest.Absent, dissecttest.Present))
	play(t, "present at first sight", nothing, comesBack(dissecttest.Present, dissecttest.Present))
	play(t, "3.1 does not say", byVersion{packet.V31: nil}, comesBack(dissecttest.Absent, dissecttest.Absent))
	play(t, "refused", nothing, comesBack(dissecttest.Absent, &packet.Connack{Code: packet.NotAuthorized}))
	play(t, "expiry cut by the broker", expired, comesBack(&packet.Connack{Props: packet.Properties{}.WithNumber(packet.SessionExpiry, 9)}, dissecttest.Absent))
	play(t, "lost before its expiry", byVersion{packet.V5: lost[packet.V5]}, comesBack(&packet.Connack{Props: packet.Properties{}.WithNumber(packet.SessionExpiry, 11)}, dissecttest.Absent))
	play(t, "no expiry asked for", expired, func(s *dissecttest.Scene) {
		s.ResumeFor("a", 0).Gets(dissecttest.Absent).Leaves()
		s.ResumeFor("a", 0).Gets(dissecttest.Absent)
	})
	play(t, "ended by DISCONNECT", expired, func(s *dissecttest.Scene) {
		s.Resume("a").Gets(dissecttest.Absent).Sends(&packet.Disconnect{Props: packet.Properties{}.WithNumber(packet.SessionExpiry, 0)}).ClosedBy(dissect.Client)
		s.Resume("a").Gets(dissecttest.Absent)
	})
	play(t, "another id", nothing, func(s *dissecttest.Scene) {
		s.Resume("a").Gets(dissecttest.Absent).Leaves()
		s.Resume("b").Gets(dissecttest.Absent)
	})
	play(t, "assigned id", byVersion{packet.V5: lost[packet.V5]}, func(s *dissecttest.Scene) {
		s.Resume("").Gets(&packet.Connack{Props: packet.Properties{}.WithText(packet.AssignedClientID, "a")}).Leaves()
		s.Resume("a").Gets(dissecttest.Absent)
	})
	play(t, "discarded by a clean start", nothing, func(s *dissecttest.Scene) {
		s.Resume("a").Gets(dissecttest.Absent).Leaves()
		s.Clean("a").Gets(dissecttest.Absent).Leaves()
		s.Resume("a").Gets(dissecttest.Absent)
	})
	play(t, "perhaps discarded by an unanswered clean start", nothing, func(s *dissecttest.Scene) {
		s.Resume("a").Gets(dissecttest.Absent).Leaves()
		s.Clean("a").ClosedBy(dissect.Client)
		s.Resume("a").Gets(dissecttest.Absent)
	})
	play(t, "lost across a failed attempt", lost, func(s *dissecttest.Scene) {
		s.Resume("a").Gets(dissecttest.Absent).ClosedBy(dissect.Broker)
		s.Resume("a").ClosedBy(dissect.Broker)
		s.Resume("a").Gets(dissecttest.Absent)
	})
	play(t, "outlives a clean session", both("session.unexpected", "MQTT-3.1.2-6", "§3.1.2.11.2"), func(s *dissecttest.Scene) {
		s.Clean("a").Gets(dissecttest.Absent).Leaves()
		s.Resume("a").Gets(dissecttest.Present)
	})
	play(t, "before the broker saw the close", nothingIn5, func(s *dissecttest.Scene) {
		s.Clean("a").Gets(dissecttest.Absent).Sends(&packet.Disconnect{})
		s.Resume("a").Gets(dissecttest.Present)
	})
	play(t, "after a clean start", both("session.present_after_clean", "MQTT-3.2.2-1", "MQTT-3.2.2-2"), func(s *dissecttest.Scene) {
		s.Clean("a").Gets(dissecttest.Present)
	})
	play(t, "beside a refusal", both("session.present_on_refusal", "MQTT-3.2.2-4", "MQTT-3.2.2-6"), func(s *dissecttest.Scene) {
		s.Resume("a").Gets(&packet.Connack{Flags: 1, Code: packet.NotAuthorized})
	})
	play(t, "reserved flags", both("connack.reserved", "§3.2.2.1", "MQTT-3.2.2-1"), func(s *dissecttest.Scene) {
		s.Clean("a").Gets(&packet.Connack{Flags: 2})
	})
}

func TestSubscribingAgain(t *testing.T) {
	t.Parallel()
	afterLoss := func(before, after func(dissecttest.Actor)) func(*dissecttest.Scene) {
		return func(s *dissecttest.Scene) {
			first := s.Resume("a").Gets(dissecttest.Absent)
			before(first)
			first.Leaves()
			s.Resume("a").Gets(dissecttest.Present).Leaves()
			after(s.Resume("a"))
			s.Wait(time.Minute)
		}
	}
	subscribes := func(a dissecttest.Actor) { a.Subscribes() }
	idles := func(a dissecttest.Actor) { a.Gets(dissecttest.Absent) }
	play(t, "never", notResubscribed, afterLoss(subscribes, idles))
	play(t, "nor on the next connection", notResubscribed, afterLoss(subscribes, func(a dissecttest.Actor) {
		a.Gets(dissecttest.Absent).Leaves()
		a.Resume("a").Gets(dissecttest.Present)
	}))
	play(t, "in time", lost, afterLoss(subscribes, func(a dissecttest.Actor) {
		a.Gets(dissecttest.Absent).Wait(4 * time.Second)
		a.Subscribes()
	}))
	play(t, "ahead of the CONNACK", lost, afterLoss(subscribes, func(a dissecttest.Actor) { a.Sends(dissecttest.Subscribe).Gets(dissecttest.Absent) }))
	play(t, "leaves at once", lost, afterLoss(subscribes, func(a dissecttest.Actor) { a.Gets(dissecttest.Absent).Leaves() }))
	play(t, "only publishes", lost, afterLoss(func(dissecttest.Actor) {}, idles))
	play(t, "had unsubscribed", lost, afterLoss(func(a dissecttest.Actor) {
		a.Subscribes().Sends(&packet.Unsubscribe{ID: 2, Filters: []string{"a/#"}})
	}, idles))
}

func TestOneClientID(t *testing.T) {
	t.Parallel()
	play(t, "both open", takenOver, func(s *dissecttest.Scene) {
		s.Clean("a").Gets(dissecttest.Absent)
		s.Clean("a").Gets(dissecttest.Absent)
	})
	play(t, "evicted before the CONNACK", takenOver, func(s *dissecttest.Scene) {
		first := s.Clean("a").Gets(dissecttest.Absent)
		second := s.Clean("a")
		first.ClosedBy(dissect.Broker)
		second.Gets(dissecttest.Absent)
	})
	play(t, "evicted by DISCONNECT", byVersion{packet.V5: takenOver[packet.V5]}, func(s *dissecttest.Scene) {
		first := s.Clean("a").Gets(dissecttest.Absent)
		second := s.Clean("a")
		first.Gets(&packet.Disconnect{Reason: packet.SessionTakenOver}).ClosedBy(dissect.Client)
		second.Gets(dissecttest.Absent)
	})
	play(t, "reconnect after a loss", nothing, func(s *dissecttest.Scene) {
		s.Clean("a").Gets(dissecttest.Absent).ClosedBy(dissect.Broker)
		s.Clean("a").Gets(dissecttest.Absent)
	})
	play(t, "reconnect that overtakes the close", nothing, func(s *dissecttest.Scene) {
		first := s.Clean("a").Gets(dissecttest.Absent)
		second := s.Clean("a")
		first.Leaves()
		second.Gets(dissecttest.Absent)
	})
	play(t, "second is refused", nothing, func(s *dissecttest.Scene) {
		s.Clean("a").Gets(dissecttest.Absent)
		s.Clean("a").Gets(&packet.Connack{Code: packet.NotAuthorized})
	})
	play(t, "empty ids", nothing, func(s *dissecttest.Scene) {
		s.Clean("").Gets(dissecttest.Absent)
		s.Clean("").Gets(dissecttest.Absent)
	})
}

func TestPings(t *testing.T) {
	t.Parallel()
	ping, pong := &packet.Pingreq{}, &packet.Pingresp{}
	silentFor := func(keepAlive uint16, answer *packet.Connack, d time.Duration) func(*dissecttest.Scene) {
		return func(s *dissecttest.Scene) { s.Pinger(keepAlive).Gets(answer).Wait(d) }
	}
	serverSays := func(seconds uint32) *packet.Connack {
		return &packet.Connack{Props: packet.Properties{}.WithNumber(packet.ServerKeepAlive, seconds)}
	}
	play(t, "late", late, silentFor(10, dissecttest.Absent, 11100*time.Millisecond))
	play(t, "late before the broker acts", late, silentFor(1, dissecttest.Absent, 1500*time.Millisecond))
	play(t, "one report for a long silence", late, silentFor(10, dissecttest.Absent, time.Minute))
	play(t, "within the tolerance", nothing, silentFor(10, dissecttest.Absent, 11*time.Second))
	play(t, "keep-alive off", nothing, silentFor(0, dissecttest.Absent, time.Minute))
	play(t, "shortened by the broker", byVersion{packet.V5: late[packet.V5]}, silentFor(60, serverSays(5), 7*time.Second))
	play(t, "lengthened by the broker", nothingIn5, silentFor(5, serverSays(60), time.Minute))
	play(t, "receiving does not count", late, func(s *dissecttest.Scene) {
		a := s.Pinger(10).Gets(dissecttest.Absent)
		for range 12 {
			a.Gets(&packet.Publish{Message: packet.Message{Topic: []byte("a")}}).Wait(time.Second)
		}
	})
	play(t, "late twice", late.then(late), func(s *dissecttest.Scene) {
		a := s.Pinger(10).Gets(dissecttest.Absent)
		for range 2 {
			s.Wait(12 * time.Second)
			a.Sends(ping).Gets(pong)
		}
	})
	play(t, "on time", nothing, func(s *dissecttest.Scene) {
		a := s.Pinger(10).Gets(dissecttest.Absent)
		for range 5 {
			a.Sends(ping).Wait(4 * time.Second)
			a.Gets(pong).Wait(6 * time.Second)
		}
		a.Sends(&packet.Disconnect{}).Wait(time.Minute)
	})
	play(t, "unanswered", unanswered, func(s *dissecttest.Scene) {
		a := s.Pinger(10).Gets(dissecttest.Absent)
		for range 3 {
			a.Sends(ping).Wait(10 * time.Second)
		}
	})
	givesUpAfter := func(d time.Duration) func(*dissecttest.Scene) {
		return func(s *dissecttest.Scene) {
			a := s.Pinger(10).Gets(dissecttest.Absent).Sends(ping)
			s.Wait(d)
			a.ClosedBy(dissect.Client)
		}
	}
	play(t, "client gives up", unanswered, givesUpAfter(3*time.Second))
	play(t, "client leaves right after a ping", nothing, givesUpAfter(time.Second))
	play(t, "the relay's own delay", nothing, func(s *dissecttest.Scene) {
		a := s.Pinger(10).Gets(dissecttest.Absent)
		a.Conn.Hold(s.Now, dissect.Client, mqtttest.Encode(s.Version, ping))
		a.Conn.Hold(s.Now, dissect.Broker, mqtttest.Encode(s.Version, &packet.Ack{Kind: packet.PUBACK, ID: 1}))
		s.Wait(time.Minute)
		a.Conn.Release(s.Now, dissect.Client)
		a.Conn.Release(s.Now, dissect.Broker)
		s.Wait(time.Second)
	})
	play(t, "an answer that cannot be decoded", garbled, func(s *dissecttest.Scene) {
		s.Pinger(10).Gets(dissecttest.Absent).Bytes(dissect.Broker, []byte{0}).Sends(ping).Gets(pong).Wait(10 * time.Second)
	})
}

func TestOverdueConnectionsAreReportedOldestFirst(t *testing.T) {
	t.Parallel()
	s := dissecttest.New(t, packet.V5)
	for range 20 {
		s.Open().Sends(&packet.Connect{Version: packet.V5, Clean: true, KeepAlive: 1}).Gets(dissecttest.Absent)
	}

	var order []int
	s.Watch = func(e dissect.Event) { order = append(order, e.Connection) }
	s.Dissector.Tick(s.Now.Add(time.Minute))
	if len(order) != 20 || !slices.IsSorted(order) {
		t.Errorf("the findings are for the connections %v, want 1 to 20", order)
	}
}
