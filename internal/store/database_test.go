package store

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

const pageSize = 4096

func rewrite(change func(file []byte) []byte) func(*place) {
	return func(p *place) { p.write(p.path, change(p.bytes(p.path))) }
}

func alter(script string) func(*place) { return func(p *place) { p.sql(script) } }

func foreign(pragmas string) func(*place) {
	return func(p *place) {
		p.must(os.Remove(p.path))
		p.sql(pragmas + `CREATE TABLE notes (text); INSERT INTO notes VALUES ('keep me')`)
	}
}

// inJournal commits the script and dies, so that only the journal has it.
func inJournal(script string) func(*place) {
	return func(p *place) {
		s := p.open()
		p.must(s.db.transact(func() { s.db.execScript(script) }))
		p.kill(s)
	}
}

// use does all that a command might, up to the first error.
func use(s *Session, err error) error {
	if err != nil {
		return err
	}
	defer s.Close()
	if _, err := s.Load(); err != nil {
		return err
	}
	err = s.Messages(func(*packet.Message, state.Origin) error { return nil })
	return err
}

func TestBadFileIsRefusedAndLeftAlone(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		spoil func(*place)
		want  string
	}{
		"empty":             {rewrite(func([]byte) []byte { return nil }), "is damaged: it is empty"},
		"one byte":          {rewrite(func(f []byte) []byte { return f[:1] }), "is damaged"},
		"text":              {rewrite(func([]byte) []byte { return bytes.Repeat([]byte("notes\n"), 999) }), "is damaged"},
		"zeros":             {rewrite(func(f []byte) []byte { return make([]byte, len(f)) }), "is damaged"},
		"header alone":      {rewrite(func(f []byte) []byte { return f[:100] }), "is damaged"},
		"first page alone":  {rewrite(func(f []byte) []byte { return f[:pageSize] }), "is damaged"},
		"cut inside a page": {rewrite(func(f []byte) []byte { return f[:len(f)-10] }), "is damaged"},
		"cut between pages": {rewrite(func(f []byte) []byte { return f[:len(f)-pageSize] }), "is damaged"},
		"page overwritten": {rewrite(func(f []byte) []byte {
			return append(f[:len(f)-pageSize], bytes.Repeat([]byte{0xA5}, pageSize)...)
		}), "is damaged"},

		"foreign":                  {foreign(``), "it is not an mqtk session"},
		"foreign in WAL mode":      {foreign(`PRAGMA journal_mode = WAL;`), "it is not an mqtk session"},
		"foreign with its version": {foreign(`PRAGMA user_version = 7;`), "it is not an mqtk session"},
		"newer":                    {alter(`PRAGMA user_version = 3`), "has format version 3, and this mqtk reads up to 2"},
		"newer in the journal":     {inJournal(`PRAGMA user_version = 3`), "has format version 3"},
		"damage in the journal":    {inJournal(`DELETE FROM progress`), "its record of progress is missing"},

		"table missing":         {alter(`DROP TABLE history`), "is damaged"},
		"no session row":        {alter(`DELETE FROM session`), "it names no broker"},
		"unknown protocol":      {alter(`UPDATE session SET protocol = 9`), "its protocol version is unknown"},
		"subscription at QoS 3": {alter(`UPDATE subscriptions SET qos = 3`), "a subscription is broken"},
		"bad filter":            {alter(`UPDATE subscriptions SET filter = '#/a' WHERE NOT wanted`), "a subscription is broken"},
		"two broken blobs":      {alter(`UPDATE progress SET held_ids = x'00', flows = x'00'`), "its list of QoS 2 ids is broken"},
		"flow without message":  {alter(`DELETE FROM messages WHERE key = 2`), "a flow has lost its message"},
		"flow of another QoS":   {alter(`UPDATE messages SET qos = 1 WHERE key = 2`), "a flow has lost its message"},
		"message at QoS 0":      {alter(`UPDATE messages SET qos = 0 WHERE key = 5`), "a stored message is broken"},
		"message to a wildcard": {alter(`UPDATE messages SET topic = '#' WHERE key = 5`), "a stored message is broken"},
		"broken properties":     {alter(`UPDATE messages SET properties = x'03ff' WHERE key = 5`), "a stored message is broken"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := emptyPlace(t, t.TempDir())
			p.write(p.path, p.bytes("testdata/v1.db"))
			c.spoil(p)
			contents := func() string {
				journal, _ := os.ReadFile(p.path + walSuffix) // an empty one is as good as none
				return string(p.bytes(p.path)) + string(journal)
			}
			before := contents()
			wantFailure(t, use(p.dir.Read("s")), exit.Store, p.path, c.want)
			equal(t, "unchanged by Read", contents() == before, true)
			wantFailure(t, use(p.lock.Open()), exit.Store, p.path, c.want)
			equal(t, "unchanged by Open", contents() == before, true)
		})
	}
}

func TestDirectoryInPlaceOfTheFile(t *testing.T) {
	t.Parallel()
	p := emptyPlace(t, t.TempDir())
	p.must(os.Mkdir(p.path, 0o700))
	wantFailure(t, use(p.lock.Open()), exit.Store, p.path)
	wantFailure(t, use(p.dir.Read("s")), exit.Store, p.path)
}

func (p *place) fillDisk(s *Session) {
	p.Helper()
	p.must(s.db.run(func() { s.db.execScript(fmt.Sprintf(`PRAGMA max_page_count = %d`, s.db.queryInt(`PRAGMA page_count`))) }))
}

func TestFullDiskKeepsWhatWasCommitted(t *testing.T) {
	t.Parallel()
	small := message(1, "fits")
	medium := message(1, strings.Repeat("x", 5*pageSize))
	large := message(1, strings.Repeat("x", 2*maxInlinePayload))
	queue := func(m *packet.Message) func(*place, *Session) error {
		return func(p *place, s *Session) error {
			q := s.Queue()
			p.must(q.Publish(&small))
			p.must(q.Publish(m))
			err := q.Send()
			equal(p, "committed", q.Committed, 0)
			return err
		}
	}
	for name, write := range map[string]func(*place, *Session) error{
		"queue":               queue(&medium),
		"queue a large value": queue(&large),
		"commit": func(_ *place, s *Session) error {
			changes := flowChanges(&state.Flow{Message: medium, ID: 9})
			changes.Standing, changes.Inbound = &client.Standing{}, &state.Inbound{}
			return s.Commit(changes)
		},
		"save": func(_ *place, s *Session) error {
			s.ClientID, s.Settings = "other", []Setting{{"will-payload", string(medium.Payload)}}
			return s.Save()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := emptyPlace(t, t.TempDir())
			p.write(p.path, p.bytes("testdata/v1.db"))
			s := p.open()
			p.fillDisk(s)
			wantFailure(t, write(p, s), exit.Store, p.path, "the disk is full")
			// Memory is now ahead of the file, so not even a write that fits may follow.
			wantFailure(t, errorOf(s.Drop(1)), exit.Store, "the disk is full")
			wantFailure(t, s.Close(), exit.Store, "the disk is full")
			p.wantSample(p.open())
		})
	}
}

func TestReadSeesOneMomentAndHoldsNoWriterUp(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	writer := p.open()
	p.enqueue(writer, message(1, "a"))
	var early *Session
	p.must(writer.db.transact(func() {
		m := message(1, "b")
		writer.insertMessage(&m)
		early = p.read()
	}))
	p.enqueue(writer, message(1, "c"))
	equal(t, "read during a commit", p.payloads(early.Messages), []string{"a"})
	p.must(early.Close())

	p.enqueue(writer, message(1, "d"))
	late := p.read()
	equal(t, "read later", p.payloads(late.Messages), []string{"a", "b", "c", "d"})
	wantFailure(t, errorOf(late.Drop(1)), exit.Store, p.path)
	equal(t, "after a reader tried to write", p.payloads(p.reopen(writer).Messages), []string{"a", "b", "c", "d"})
}

func TestUseAfterCloseIsAnError(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	s := p.open()
	p.must(s.Close())
	wantFailure(t, s.Save(), exit.Store, p.path)
	wantFailure(t, errorOf(s.Drop(1)), exit.Store, p.path)
}
