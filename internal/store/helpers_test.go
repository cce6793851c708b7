package store

import (
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ncruces/go-sqlite3"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// place is a state directory, and the lock of its session "s".
type place struct {
	*testing.T
	dir  Dir
	lock *Lock
	path string
}

func emptyPlace(t *testing.T, dir string) *place {
	t.Helper()
	p := &place{T: t, dir: Dir(dir), path: Dir(dir).Path("s")}
	var err error
	p.lock, err = p.dir.Lock(t.Context(), "s", 0)
	p.must(err)
	t.Cleanup(p.lock.Unlock)
	return p
}

func newPlace(t *testing.T) *place {
	t.Helper()
	p := emptyPlace(t, t.TempDir())
	p.must(p.lock.Create(identify))
	return p
}

func identify(s *Session) error {
	s.Broker, s.ClientID = "mqtt://broker.example:1883", "c"
	return s.Save()
}

func (p *place) must(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

func (p *place) opened(s *Session, err error) *Session {
	p.Helper()
	p.must(err)
	p.Cleanup(s.db.abandon)
	return s
}

func (p *place) open() *Session {
	p.Helper()
	return p.opened(p.lock.Open())
}

func (p *place) read() *Session {
	p.Helper()
	return p.opened(p.dir.Read("s"))
}

func (p *place) reopen(s *Session) *Session {
	p.Helper()
	p.must(s.Close())
	return p.open()
}

// kill leaves the files as the death of the process would: with no checkpoint made.
func (p *place) kill(s *Session) {
	p.Helper()
	file, journal := p.bytes(p.path), p.bytes(p.path+walSuffix)
	s.db.abandon()
	p.write(p.path, file)
	p.write(p.path+walSuffix, journal)
}

func (p *place) bytes(path string) []byte {
	p.Helper()
	data, err := os.ReadFile(path)
	p.must(err)
	return data
}

func (p *place) write(path string, data []byte) {
	p.Helper()
	p.must(os.WriteFile(path, data, 0o600))
}

// sql changes the file as another program would.
func (p *place) sql(script string) {
	p.Helper()
	conn, err := sqlite3.Open(p.path)
	p.must(err)
	p.must(conn.Exec(script))
	p.must(conn.Close())
}

func (p *place) files() (names []string) {
	p.Helper()
	entries, err := os.ReadDir(p.dir.sessions())
	p.must(err)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func (p *place) enqueue(s *Session, messages ...packet.Message) {
	p.Helper()
	q := s.Queue()
	for i := range messages {
		p.must(q.Publish(&messages[i]))
	}
	p.must(q.Send())
}

// payloads returns those of the messages that a visitor, such as [Session.Messages], comes by.
func (p *place) payloads(visitAll func(Visit) error) (payloads []string) {
	p.Helper()
	p.must(visitAll(func(m *packet.Message, _ state.Origin) error {
		payloads = append(payloads, string(m.Payload))
		return nil
	}))
	return payloads
}

func message(qos byte, payload string) packet.Message {
	return packet.Message{Topic: []byte("t"), QoS: qos, Payload: []byte(payload)}
}

// numbered returns n messages with the payloads 1, 2, 3 and so on.
func numbered(qos byte, n int) (messages []packet.Message) {
	for i := range n {
		messages = append(messages, message(qos, strconv.Itoa(i+1)))
	}
	return messages
}

func flowChanges(flows ...*state.Flow) *client.Changes {
	return &client.Changes{Flows: slices.Values(flows)}
}

func idSet(ids ...uint16) (set state.IDSet) {
	for _, id := range ids {
		set.Add(id)
	}
	return set
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

// wantFailure wants one line with the code, a hint and all of the parts.
func wantFailure(t testing.TB, err error, code exit.Code, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want one with %q", parts)
	}
	if e := exit.From(err); e.Code != code || e.Hint == "" || strings.Contains(err.Error(), "\n") {
		t.Fatalf("%q has code %d and hint %q; want one line, code %d and a hint", err, e.Code, e.Hint, code)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Fatalf("%q lacks %q", err, part)
		}
	}
}
