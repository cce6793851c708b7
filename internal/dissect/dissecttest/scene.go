// Package dissecttest plays made-up connections to a dissector, on a clock of its own.
package dissecttest

import (
	"slices"
	"testing"
	"time"

	"mqtk/internal/dissect"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// Scene is a dissector, its clock, and what it has found.
type Scene struct {
	T          *testing.T
	Version    packet.Version
	MaxPublish int
	Now        time.Time
	Findings   []dissect.Finding
	Dissector  *dissect.Dissector
	Watch      func(dissect.Event) // is given every event
}

// New returns a scene with no connection yet.
func New(t *testing.T, v packet.Version) *Scene {
	s := &Scene{T: t, Version: v, MaxPublish: dissect.DefaultMaxPacket, Now: time.Date(2026, 3, 1, 9, 30, 0, 0, time.UTC)}
	s.Watch = func(dissect.Event) {}
	s.Restart()
	return s
}

// Restart starts a new dissector, which knows nothing of the connections so far.
func (s *Scene) Restart() {
	s.Dissector = dissect.New(func(e dissect.Event) {
		s.Watch(e)
		if f, ok := e.Detail.(dissect.Finding); ok {
			s.Findings = append(s.Findings, f)
		}
	})
}

// Wait lets time pass.
func (s *Scene) Wait(d time.Duration) {
	for end := s.Now.Add(d); s.Now.Before(end); {
		s.Now = s.Now.Add(100 * time.Millisecond)
		s.Dissector.Tick(s.Now)
	}
}

// Found wants exactly these findings, each as its id and rule.
func (s *Scene) Found(want ...string) {
	s.T.Helper()
	var got []string
	for _, f := range s.Findings {
		got = append(got, f.ID+" "+f.Rule.ID)
		if slices.Contains([]string{f.Title, f.Expected, f.Observed, f.Hint}, "") {
			s.T.Errorf("a part is missing in %+v", f)
		}
	}
	if !slices.Equal(got, want) {
		s.T.Errorf("found %q, want %q, in\n%+v", got, want, s.Findings)
	}
}

// Open starts a connection on which nothing is sent yet.
func (s *Scene) Open() Actor {
	return Actor{s, s.Dissector.Open(s.Now, "127.0.0.1:50000", s.MaxPublish)}
}

// Clean sends a CONNECT with a clean start.
func (s *Scene) Clean(id string) Actor {
	return s.Open().Sends(&packet.Connect{Version: s.Version, ClientID: id, Clean: true})
}

// Resume sends a CONNECT for a session that never expires.
func (s *Scene) Resume(id string) Actor { return s.ResumeFor(id, packet.NeverExpires) }

// ResumeFor sends a CONNECT for a session that expires after so many seconds.
func (s *Scene) ResumeFor(id string, expiry uint32) Actor {
	return s.Open().Sends(&packet.Connect{Version: s.Version, ClientID: id, Props: packet.Properties{}.WithNumber(packet.SessionExpiry, expiry)})
}

// Pinger sends a CONNECT with a keep-alive.
func (s *Scene) Pinger(keepAlive uint16) Actor {
	return s.Open().Sends(&packet.Connect{Version: s.Version, ClientID: "a", Clean: true, KeepAlive: keepAlive})
}

// Actor is one connection of a scene.
type Actor struct {
	*Scene
	Conn *dissect.Connection
}

// Bytes has one side send bytes that need not be packets.
func (a Actor) Bytes(from dissect.Side, data []byte) Actor {
	a.Now = a.Now.Add(time.Microsecond)
	a.Conn.Feed(a.Now, from, data)
	return a
}

// Sends has the client send packets.
func (a Actor) Sends(ps ...packet.Packet) Actor {
	return a.Bytes(dissect.Client, mqtttest.Encode(a.Version, ps...))
}

// Gets has the broker send packets.
func (a Actor) Gets(ps ...packet.Packet) Actor {
	return a.Bytes(dissect.Broker, mqtttest.Encode(a.Version, ps...))
}

// ClosedBy ends the connection.
func (a Actor) ClosedBy(by dissect.Side) {
	a.Conn.End(a.Now, by, "")
	a.Conn.Finish(a.Now)
}

// Leaves has the client disconnect.
func (a Actor) Leaves() { a.Sends(&packet.Disconnect{}).ClosedBy(dissect.Client) }

// Subscribes sends [Subscribe], and grants it.
func (a Actor) Subscribes() Actor {
	return a.Sends(Subscribe).Gets(&packet.Suback{Kind: packet.SUBACK, ID: 1, Reasons: []packet.Reason{1}})
}

// Packets that many scenes have.
var (
	Absent    = &packet.Connack{}
	Present   = &packet.Connack{Flags: packet.FlagSessionPresent}
	Subscribe = &packet.Subscribe{ID: 1, Subscriptions: []packet.Subscription{{Filter: "a/#", QoS: 1}}}
)
