package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

	"mqtk/internal/packet"
	"mqtk/internal/state"
)

func (p *place) size() int64 {
	p.Helper()
	info, err := os.Stat(p.path)
	p.must(err)
	return info.Size()
}

func TestOutboxKeepsItsOrderAcrossPagesAndRuns(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	s, messages := p.open(), numbered(1, pageMessages+20)
	q := s.Queue()
	for i := range pageMessages + 10 {
		p.must(q.Publish(&messages[i]))
	}
	equal(t, "committed without Send", q.Committed, pageMessages)
	p.must(q.Send())
	equal(t, "committed", q.Committed, pageMessages+10)
	s = p.reopen(s)
	p.enqueue(s, messages[pageMessages+10:]...)

	next := int64(1)
	err := s.Messages(func(m *packet.Message, origin state.Origin) error {
		if origin.Key != next || string(m.Payload) != strconv.FormatInt(next, 10) {
			t.Fatalf("got %q under key %d where %d was due", m.Payload, origin.Key, next)
		}
		next++
		return nil
	})
	p.must(err)
	unsent, err := s.Unsent()
	p.must(err)
	equal(t, "visited and count", []int64{next - 1, unsent}, []int64{pageMessages + 20, pageMessages + 20})
}

func TestQueueCopiesAndBoundsItsBatch(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	s := p.open()
	q, m := s.Queue(), message(1, strings.Repeat(" ", pageBytes/2))
	for _, mark := range []byte("abc") {
		m.Payload[0] = mark
		p.must(q.Publish(&m))
	}
	equal(t, "committed without Send", q.Committed, 2)
	p.must(q.Send())
	equal(t, "marks", strings.Fields(strings.Join(p.payloads(s.Messages), "")), []string{"a", "b", "c"})

	visited := 0
	p.must(s.db.run(func() { s.readMessages(0, pageMessages, func(state.Origin, *packet.Message) { visited++ }) }))
	equal(t, "messages in a page", visited, 2)
}

func TestVisitMayUseTheSessionAndStop(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	s, stop := p.open(), errors.New("stop")
	p.enqueue(s, message(1, "first"))
	var last int64
	err := s.Messages(func(_ *packet.Message, origin state.Origin) error {
		if origin.Key == 3 {
			return stop
		}
		last = origin.Key
		p.enqueue(s, message(1, "more"))
		return nil
	})
	equal(t, "error", err, stop)
	equal(t, "last key taken", last, 2)
}

func TestPayloadsOfAnySize(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	largest := sqliteMemory + 1<<20
	if testing.Short() {
		largest = 2 << 20
	}
	noise := make([]byte, largest)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	sizes := []int{len(noise), 0, maxInlinePayload, maxInlinePayload + 1, 1}
	s := p.open()
	for _, size := range sizes {
		p.enqueue(s, packet.Message{Topic: []byte("t"), QoS: 1, Payload: noise[:size]})
	}
	s = p.reopen(s)
	var last int64
	err := s.Messages(func(m *packet.Message, origin state.Origin) error {
		key := origin.Key
		last = key
		if !bytes.Equal(m.Payload, noise[:sizes[key-1]]) {
			t.Errorf("the payload of %d bytes came back changed, with %d", sizes[key-1], len(m.Payload))
		}
		return nil
	})
	p.must(err)
	equal(t, "last key", last, 5)
	p.must(errorOf(s.Drop(1)))
	p.must(s.Close())
	equal(t, "the file has shrunk", p.size() < 1<<20, true)
}

func TestDrop(t *testing.T) {
	t.Parallel()
	p := emptyPlace(t, t.TempDir())
	p.createSample()
	s, flows := p.open(), sample().Flows
	released := []Flow{flows[1], {flows[2].Key, flows[2].ID, state.AwaitPubcomp}}
	for _, step := range []struct {
		n, dropped int64
		flows      []Flow
		outbox     []string
	}{
		{0, 0, flows, []string{"", "fifth"}}, {1, 1, flows[1:], []string{"", "fifth"}},
		{2, 2, released, []string{"fifth"}}, {9, 1, released, nil}, {1, 0, released, nil},
	} {
		dropped, err := s.Drop(step.n)
		p.must(err)
		equal(t, "dropped", dropped, step.dropped)
		s = p.reopen(s)
		p.must(errorOf(s.Load()))
		equal(t, "flows", s.Flows, step.flows)
		equal(t, "outbox", p.payloads(s.Outbox().Visit), step.outbox)
	}
}

func TestFlowBehindTheOutboxCostsNoMessage(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	s := p.open()
	p.enqueue(s, numbered(1, 5)...)
	var flows []*state.Flow
	for _, key := range []int64{1, 2, 5} {
		flows = append(flows, &state.Flow{Message: message(1, ""), Origin: state.Origin{Key: key}, ID: uint16(key), Step: state.AwaitPuback})
	}
	p.must(s.Commit(flowChanges(flows...)))
	next := p.read()
	equal(t, "what a later run sends", p.payloads(next.Messages), []string{"1", "2", "5", "3", "4"})
	p.must(next.Close())

	old := emptyPlace(t, t.TempDir())
	p.must(s.db.checkpoint())
	old.write(old.path, p.bytes(p.path))
	old.sql(`DROP TABLE arrivals; PRAGMA user_version = 1`)
	equal(t, "the outbox in format 1", p.payloads(old.reopen(old.open()).Outbox().Visit), []string{"3", "4", "5"})

	p.must(s.Commit(flowChanges()))
	equal(t, "outbox", p.payloads(s.Outbox().Visit), []string{"3", "4"})
}

func TestNothingIsSetAsideOnATornLine(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	s := p.open()
	p.enqueue(s, numbered(1, 1)...)
	p.write(s.AsidePath(), []byte(`{"top`))
	p.must(errorOf(s.Drop(1)))
	torn, next, _ := strings.Cut(string(p.bytes(s.AsidePath())), "\n")
	equal(t, "the first line", torn, `{"top`)
	equal(t, "the second is whole", json.Valid([]byte(next)), true)
}

func TestFileShrinksOnceTheOutboxIsSent(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	empty, s := p.size(), p.open()
	var messages []packet.Message
	var flows []*state.Flow
	for i := range uint16(200) {
		messages = append(messages, message(1, strings.Repeat("x", 3000)))
		flows = append(flows, &state.Flow{Message: messages[i], Origin: state.Origin{Key: int64(i + 1)}, ID: i + 1, Step: state.AwaitPuback})
	}
	p.enqueue(s, messages...)
	s = p.reopen(s)
	equal(t, "the file has grown", p.size() > 200*3000, true)
	p.must(s.Commit(flowChanges(flows...)))
	p.must(s.Commit(flowChanges()))
	p.must(s.Close())
	equal(t, "size", p.size(), empty)
}
