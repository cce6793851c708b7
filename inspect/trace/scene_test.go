package trace

import (
	"slices"
	"strings"
	"testing"
	"time"

	"mqtk/internal/dissect"
	"mqtk/internal/mqtttest"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
)

// scene plays connections to a dissector, on a clock of its own, and keeps the trace in both formats.
type scene struct {
	t          *testing.T
	version    packet.Version
	maxPublish int
	now        time.Time
	dissector  *dissect.Dissector

	findings   []dissect.Finding
	text, json []byte
}

func newScene(t *testing.T, v packet.Version) *scene {
	s := &scene{t: t, version: v, maxPublish: dissect.DefaultMaxPacket, now: time.Date(2026, 3, 1, 9, 30, 0, 0, time.UTC)}
	s.printTo(output.Stream{})
	return s
}

// printTo starts the trace anew, for a stream and with flags that are given as "name=value".
func (s *scene) printTo(out output.Stream, flags ...string) {
	var payloads render.Options
	for _, flag := range payloads.ViewFlags("") {
		for _, given := range flags {
			value, matches := strings.CutPrefix(given, flag.Name+"=")
			if !matches {
				continue
			}
			if err := flag.Set(value); err != nil {
				s.t.Fatal(err)
			}
		}
	}
	if err := payloads.Check(&output.Streams{Quiet: true}); err != nil {
		s.t.Fatal(err)
	}

	asText := newPrinter(s.t.Context(), out, &options{payloads: payloads})
	asJSON := newPrinter(s.t.Context(), out, &options{payloads: payloads, json: true})
	s.dissector = dissect.New(func(e dissect.Event) {
		s.text = asText.append(s.text, e)
		s.json = asJSON.append(s.json, e)
		if f, ok := e.Detail.(dissect.Finding); ok {
			s.findings = append(s.findings, f)
		}
	})
}

func (s *scene) wait(d time.Duration) {
	for end := s.now.Add(d); s.now.Before(end); {
		s.now = s.now.Add(tickEvery)
		s.dissector.Tick(s.now)
	}
}

// found wants exactly these findings, each as its id and rule.
func (s *scene) found(want ...string) {
	s.t.Helper()
	var got []string
	for _, f := range s.findings {
		got = append(got, f.ID+" "+f.Rule.ID)
		if slices.Contains([]string{f.Title, f.Expected, f.Observed, f.Hint}, "") {
			s.t.Errorf("a part is missing in %+v", f)
		}
	}
	if !slices.Equal(got, want) {
		s.t.Errorf("found %q, want %q, in\n%s", got, want, s.text)
	}
}

// actor is one connection of a scene.
type actor struct {
	*scene
	conn *dissect.Connection
}

func (s *scene) open() actor {
	return actor{s, s.dissector.Open(s.now, "127.0.0.1:50000", s.maxPublish)}
}

func (a actor) bytes(from dissect.Side, data []byte) actor {
	a.now = a.now.Add(time.Microsecond)
	a.conn.Feed(a.now, from, data)
	return a
}

func (a actor) sends(ps ...packet.Packet) actor {
	return a.bytes(dissect.Client, mqtttest.Encode(a.version, ps...))
}

func (a actor) gets(ps ...packet.Packet) actor {
	return a.bytes(dissect.Broker, mqtttest.Encode(a.version, ps...))
}

func (a actor) closedBy(by dissect.Side) {
	a.conn.End(a.now, by, "")
	a.conn.Finish(a.now)
}

func (a actor) leaves() { a.sends(&packet.Disconnect{}).closedBy(dissect.Client) }

func (a actor) subscribes() actor {
	return a.sends(subscribe).gets(&packet.Suback{Kind: packet.SUBACK, ID: 1, Reasons: []packet.Reason{1}})
}

var (
	absent    = &packet.Connack{}
	present   = &packet.Connack{Flags: packet.FlagSessionPresent}
	subscribe = &packet.Subscribe{ID: 1, Subscriptions: []packet.Subscription{{Filter: "a/#", QoS: 1}}}
)

func number(id packet.PropertyID, n uint32) packet.Properties {
	return packet.Properties{}.WithNumber(id, n)
}

func (s *scene) clean(id string) actor {
	return s.open().sends(&packet.Connect{Version: s.version, ClientID: id, Clean: true})
}

func (s *scene) resume(id string) actor {
	return s.open().sends(&packet.Connect{Version: s.version, ClientID: id, Props: number(packet.SessionExpiry, packet.NeverExpires)})
}

func (s *scene) pinger(keepAlive uint16) actor {
	return s.open().sends(&packet.Connect{Version: s.version, ClientID: "a", Clean: true, KeepAlive: keepAlive})
}
