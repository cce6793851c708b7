package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

func (p *place) acceptedTimes(s *Session) (times []time.Time) {
	p.Helper()
	p.must(s.Messages(func(_ *packet.Message, origin state.Origin) error {
		times = append(times, origin.Accepted)
		return nil
	}))
	return times
}

func TestFormatVersion2StillOpens(t *testing.T) {
	t.Parallel()
	p := emptyPlace(t, t.TempDir())
	p.write(p.path, p.bytes("testdata/v2.db"))
	p.wantSample(p.read())
	s := p.open()
	p.wantSample(s)
	equal(t, "accepted", p.acceptedTimes(s)[4].UnixMilli(), 1_700_000_400_000)
}

func TestOnlyWritingMigrates(t *testing.T) {
	t.Parallel()
	p := emptyPlace(t, t.TempDir())
	old := p.bytes("testdata/v1.db")
	p.write(p.path, old)
	p.must(p.read().Close())
	equal(t, "unchanged by reading", bytes.Equal(p.bytes(p.path), old), true)

	start := time.Now().Truncate(time.Millisecond)
	s := p.reopen(p.open())
	equal(t, "version", s.db.version, 2)
	for _, accepted := range p.acceptedTimes(s) {
		equal(t, "counted from the migration", !accepted.Before(start) && !accepted.After(time.Now()), true)
	}
}

// A kill leaves some first part of the journal.
func TestMigrationIsWholeAtAnyCut(t *testing.T) {
	t.Parallel()
	p := emptyPlace(t, t.TempDir())
	p.write(p.path, p.bytes("testdata/v1.db"))
	p.kill(p.open())
	file, journal := p.bytes(p.path), p.bytes(p.path+walSuffix)

	random := rand.New(rand.NewPCG(1, 2))
	versions := map[int64]bool{}
	for _, cut := range append(random.Perm(len(journal))[:30], len(journal)) {
		p.write(p.path, file)
		p.write(p.path+walSuffix, journal[:cut])
		found := p.read()
		p.wantSample(found)
		versions[found.db.version] = true
		p.must(found.Close())

		s := p.open()
		p.wantSample(s)
		p.must(s.Close())
	}
	equal(t, "versions found", versions, map[int64]bool{1: true, 2: true})
}

func TestQueueOfAnotherProcessReachesTheOutbox(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	sender := p.open()
	other, ok, err := p.dir.OpenForQueue(t.Context(), "s", 0)
	equal(t, "opened", ok, true)
	p.opened(other, err)

	outbox := sender.Outbox()
	own := &state.Flow{Message: message(1, "own"), ID: 1, Step: state.AwaitPuback}
	p.enqueue(other, message(1, "before"))
	p.must(sender.Commit(flowChanges(own)))
	equal(t, "outbox", p.payloads(outbox.Visit), []string{"before"})

	p.must(sender.Commit(flowChanges(own, &state.Flow{Origin: state.Origin{Key: 1}, ID: 2, Step: state.AwaitPuback})))
	p.must(sender.Commit(flowChanges()))
	equal(t, "left", p.payloads(sender.Messages), nil)
	p.enqueue(other, message(1, "after")) // under a key that was never used, though the table is empty
	equal(t, "outbox", p.payloads(outbox.Visit), []string{"after"})

	p.lock.Unlock()
	_, err = p.dir.LockAlone(t.Context(), "s", 0)
	equal(t, "removal is kept out", errors.Is(err, ErrInUse), true)
	p.must(other.Close())
	alone, err := p.dir.LockAlone(t.Context(), "s", 0)
	p.must(err)
	alone.Unlock()
}

func TestReadOnlyFilesAreRead(t *testing.T) {
	t.Parallel()
	p := newPlace(t)
	for _, end := range []func(*Session){func(s *Session) { p.must(s.Close()) }, p.kill} {
		p.must(os.Chmod(p.path, 0o600))
		s := p.open()
		p.enqueue(s, message(1, "kept"))
		want := p.payloads(s.Messages)
		end(s)

		p.must(os.Chmod(p.path, 0o400))
		files := p.files()
		found := p.read()
		equal(t, "messages", p.payloads(found.Messages), want)
		equal(t, "files", p.files(), files)
		p.must(found.Close())
	}
}

func TestSalvage(t *testing.T) {
	t.Parallel()
	const pageSize, count = 4096, 200
	p := newPlace(t)
	s := p.open()
	whole := map[string]bool{}
	for i := range count {
		payload := fmt.Sprint(i, strings.Repeat("x", 900+i%10/9*9000)) // some need pages of their own
		whole[payload] = i >= 20
		p.enqueue(s, message(1, payload))
	}
	p.must(errorOf(s.Drop(20))) // which leaves them on free pages
	p.must(s.Close())
	sound := p.bytes(p.path)

	wipe := func(page int) []byte {
		damaged := bytes.Clone(sound)
		clear(damaged[page*pageSize:][:pageSize])
		return damaged
	}
	damages := [][]byte{sound[:len(sound)-500], sound[:len(sound)-2*pageSize]}
	for page := range 40 {
		if page != 1 { // without its map of free pages, finished messages may come back
			damages = append(damages, wipe(page))
		}
	}
	for i, damaged := range damages {
		p.write(p.path, damaged)
		salvaged, err := p.dir.Salvage("s")
		p.must(err)
		got := p.payloads(salvaged.Messages)
		p.must(salvaged.Close())
		if len(got) < count-20-8 {
			t.Errorf("damage %d: only %d messages", i, len(got))
		}
		for _, payload := range got {
			if !whole[payload] {
				t.Errorf("damage %d: %.10q of %d bytes is not an unsent message", i, payload, len(payload))
			}
		}
		equal(t, "unchanged", bytes.Equal(p.bytes(p.path), damaged), true)
	}
}

// FuzzSalvage damages a session in two places, and wants only sound messages from it, or a clear error.
func FuzzSalvage(f *testing.F) {
	f.Add(uint16(16), []byte{0xFF}, uint16(0), []byte{})
	for page := range uint16(16) {
		f.Add(page*4096+3, []byte{0, 9}, page*4096+4050, []byte{0x81, 0xFF, 0x7F})
	}
	f.Fuzz(func(t *testing.T, firstAt uint16, first []byte, secondAt uint16, second []byte) {
		p := newPlace(t)
		s := p.open()
		p.enqueue(s, message(1, "short"))
		p.enqueue(s, message(2, strings.Repeat("long", 2500)))
		p.must(s.Close())
		damaged := p.bytes(p.path)
		copy(damaged[int(firstAt)%len(damaged):], first)
		copy(damaged[int(secondAt)%len(damaged):], second)
		p.write(p.path, damaged)

		salvaged, err := p.dir.Salvage("s")
		if err != nil {
			equal(t, "the exit code", exit.From(err).Code, exit.Store)
			return
		}
		p.payloads(salvaged.Messages)
		p.must(salvaged.Close())
		equal(t, "unchanged", bytes.Equal(p.bytes(p.path), damaged), true)
	})
}
