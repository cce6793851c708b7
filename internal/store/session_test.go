package store

import (
	"slices"
	"testing"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// sample is what testdata/v1.db holds, with sampleMessages. That file is never
// written again: a new format gets a file of its own, and must still read this one.
func sample() *Session {
	redeliveries := &state.Redeliveries{Marks: make([]uint16, 1024), LastID: 65535, ReusesIDs: true, Attempts: 2}
	redeliveries.Marks[3], redeliveries.Marks[1023] = 0x1234, 0xFEDC
	return &Session{
		Name: "s", Created: time.UnixMilli(1700000000123), Broker: "mqtts://broker.example:8883", ClientID: "gerät-7", Expiry: 4294967295,
		Settings: []Setting{{"username", "meter"}, {"alpn", "mqtt"}, {"alpn", ""}, {"will-payload", "\x00\xff"}},
		Standing: client.Standing{
			Version: packet.V5,
			Belief:  state.Belief{Held: true, LastSeen: time.UnixMilli(1700000300456), Expiry: 86400, Unsettled: state.Lost},
			Wanted: []state.Subscription{
				{Subscription: packet.Subscription{Filter: "plant/+/temp", QoS: 2, NoLocal: true}, Confirmed: true, Granted: 1},
				{Subscription: packet.Subscription{Filter: "alarms/#", QoS: 1, RetainAsPublished: true, RetainHandling: 2}},
			},
			Unwanted: []string{"old/#", "gone"},
		},
		Inbound: state.Inbound{Held: idSet(3, 4, 5, 900, 65535), Redeliveries: redeliveries},
		Flows:   []Flow{{1, 65534, state.AwaitPuback}, {2, 65535, state.AwaitPubcomp}, {3, 1, state.AwaitPubrec}},
		History: []Connection{
			{time.UnixMilli(1700000001000), packet.V31, false, state.Unknown, ""},
			{time.UnixMilli(1700000100000), packet.V311, true, state.Resumed, ""},
			{time.UnixMilli(1700000400000), packet.V5, false, state.Lost, state.Fail},
		},
	}
}

func sampleMessages() []packet.Message {
	return []packet.Message{
		{Topic: []byte("out/1"), QoS: 1, Payload: []byte("first")},
		{Topic: []byte("out/2"), QoS: 2, Retain: true, Payload: []byte("second")},
		// A message expiry of 60 s, and the user property k=v.
		{Topic: []byte("out/3"), QoS: 2, Payload: []byte{0, 0xFF, '\n'}, Props: packet.Properties("\x02\x00\x00\x00\x3c\x26\x00\x01k\x00\x01v")},
		{Topic: []byte("out/größe"), QoS: 1, Retain: true},
		// The content type text/plain.
		{Topic: []byte("out/5"), QoS: 2, Payload: []byte("fifth"), Props: packet.Properties("\x03\x00\x0atext/plain")},
	}
}

func (p *place) createSample() {
	p.Helper()
	p.must(p.lock.Create(func(s *Session) error {
		db := s.db
		*s = *sample()
		s.db = db
		p.enqueue(s, sampleMessages()...)
		return s.Save()
	}))
}

func (p *place) wantSample(s *Session) {
	p.Helper()
	want, messages := sample(), sampleMessages()
	equal(p, "session", &Session{
		Name: s.Name, Created: s.Created, Broker: s.Broker, ClientID: s.ClientID, Expiry: s.Expiry, Settings: s.Settings,
		Standing: s.Standing, Inbound: s.Inbound, Flows: s.Flows, History: s.History,
	}, want)

	saved, err := s.Load()
	p.must(err)
	for i := range saved.Flows {
		saved.Flows[i].Accepted = time.Time{} // which differs from one sample to the next
	}
	wantSaved := &client.Saved{Standing: want.Standing, Inbound: want.Inbound}
	for i, f := range want.Flows {
		wantSaved.Flows = append(wantSaved.Flows, state.Flow{Message: messages[i].Clone(), ID: f.ID, Step: f.Step, Origin: state.Origin{Key: f.Key}})
	}
	equal(p, "what a client gets", saved, wantSaved)

	var outbox []packet.Message
	var last int64
	err = s.Outbox().Visit(func(m *packet.Message, origin state.Origin) error {
		last = origin.Key
		outbox = append(outbox, m.Clone())
		return nil
	})
	p.must(err)
	equal(p, "outbox", outbox, []packet.Message{messages[3].Clone(), messages[4].Clone()})
	equal(p, "last key", last, 5)
}

func TestFormatVersion1StillOpens(t *testing.T) {
	t.Parallel()
	p := emptyPlace(t, t.TempDir())
	p.write(p.path, p.bytes("testdata/v1.db"))
	p.wantSample(p.read())
	p.wantSample(p.open())
}

func TestEveryFieldComesBack(t *testing.T) {
	t.Parallel()
	p := emptyPlace(t, t.TempDir())
	p.createSample()
	s := p.open()
	p.wantSample(s)
	p.must(s.Save())
	s = p.reopen(s)
	p.wantSample(s)

	s.Standing = client.Standing{Belief: state.Belief{Unsure: true}}
	s.Created = time.Time{}
	s.Settings = nil
	s.Inbound = state.Inbound{}
	s.Flows = nil
	s.History = nil
	p.must(s.Save())
	s = p.reopen(s)
	equal(t, "standing", s.Standing, client.Standing{Belief: state.Belief{Unsure: true}})
	equal(t, "inbound", s.Inbound, state.Inbound{})
	equal(t, "created", s.Created, time.Time{})
	equal(t, "entries in the lists", len(s.Settings)+len(s.Flows)+len(s.History), 0)
}

func TestCommitSurvivesAKill(t *testing.T) {
	t.Parallel()
	p, want := newPlace(t), sample()
	s := p.open()
	changes := flowChanges(&state.Flow{Message: message(2, "a"), ID: 7, Step: state.AwaitPubcomp})
	changes.Standing, changes.Inbound = &want.Standing, &want.Inbound
	changes.Opened = &client.Connected{
		At: time.UnixMilli(5), Present: true, Limits: state.Limits{Version: packet.V311}, Verdict: state.Unexpected, Action: state.Continue,
	}
	p.must(s.Commit(changes))
	p.kill(s)

	s = p.open()
	equal(t, "standing", s.Standing, want.Standing)
	equal(t, "inbound", s.Inbound, want.Inbound)
	equal(t, "flows", s.Flows, []Flow{{1, 7, state.AwaitPubcomp}})
	equal(t, "history", s.History, []Connection{{time.UnixMilli(5), packet.V311, true, state.Unexpected, state.Continue}})
	equal(t, "messages", p.payloads(s.Messages), []string{"a"})
}

func TestHeldIDsAreWrittenOnlyWhenTheyChange(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	s := p.open()
	for i, step := range []struct {
		held   []uint16
		writes int64
	}{{nil, 0}, {[]uint16{1}, 1}, {[]uint16{1}, 0}, {[]uint16{2}, 1}, {[]uint16{1}, 1}, {nil, 1}} {
		before := s.db.conn.TotalChanges()
		p.must(s.Commit(&client.Changes{Inbound: &state.Inbound{Held: idSet(step.held...)}, Delivered: true}))
		held := slices.Collect(p.read().Inbound.Held.All())
		if writes := s.db.conn.TotalChanges() - before; writes != step.writes || !slices.Equal(held, step.held) {
			t.Fatalf("step %d: %d writes left %v, want %+v", i, writes, held, step)
		}
	}
}

func TestHistoryKeepsTheLatest(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	s := p.open()
	for i := range int64(60) {
		s.History = append(s.History, Connection{At: time.UnixMilli(i + 1), Version: packet.V5, Verdict: state.Resumed})
	}
	p.must(s.Save())
	p.must(s.Commit(&client.Changes{Standing: &s.Standing, Opened: &client.Connected{At: time.UnixMilli(61)}}))
	history := p.reopen(s).History
	equal(t, "length", len(history), 50)
	equal(t, "ends", []int64{history[0].At.UnixMilli(), history[49].At.UnixMilli()}, []int64{12, 61})
}

func TestCommitFollowsTheFlows(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	s := p.open()
	p.enqueue(s, numbered(2, 6)...)
	flow := func(key int64, step state.Step) *state.Flow {
		return &state.Flow{Message: message(2, ""), Origin: state.Origin{Key: key}, ID: uint16(10 + key), Step: step}
	}
	want := func(flows []Flow, messages ...string) {
		t.Helper()
		onDisk := p.read()
		equal(t, "flows", onDisk.Flows, flows)
		equal(t, "messages", p.payloads(onDisk.Messages), messages)
	}

	// A queued flow may leave with no further commit, so it counts as sent.
	p.must(s.Commit(flowChanges(flow(1, state.AwaitPubcomp), flow(2, state.AwaitPubrec), flow(3, state.AwaitPubrec), flow(4, state.Queued))))
	want([]Flow{{1, 11, state.AwaitPubcomp}, {2, 12, state.AwaitPubrec}, {3, 13, state.AwaitPubrec}, {4, 14, state.AwaitPubrec}},
		"1", "2", "3", "4", "5", "6")

	// Flows finish in any order.
	p.must(s.Commit(flowChanges(flow(2, state.AwaitPubcomp), flow(4, state.Queued), flow(5, state.Queued))))
	want([]Flow{{2, 12, state.AwaitPubcomp}, {4, 14, state.AwaitPubrec}, {5, 15, state.AwaitPubrec}}, "2", "4", "5", "6")

	// At the end, what never left is back in the outbox.
	last := flowChanges(flow(4, state.AwaitPubrec), flow(5, state.Queued), flow(6, state.Queued), &state.Flow{Message: message(1, "7"), ID: 17})
	last.Final = true
	p.must(s.Commit(last))
	want([]Flow{{4, 14, state.AwaitPubrec}}, "4", "5", "6", "7")

	p.must(s.Commit(flowChanges()))
	want(nil, "5", "6", "7")
}
