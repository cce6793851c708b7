package store

import (
	"cmp"
	"io"
	"os"
	"strings"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/state"
)

// AsidePath is the file that takes the messages that were refused, expired or dropped,
// so that they neither block the outbox nor vanish. pub --json reads it. It is
// the user's, and outlives the session.
func (s *Session) AsidePath() string { return strings.TrimSuffix(s.Path(), ".db") + ".aside.jsonl" }

// setAside appends messages to the aside file. Delete them from the session only after it has succeeded.
func (s *Session) setAside(messages []packet.Message) error {
	if len(messages) == 0 {
		return nil
	}

	s.db.settingAside.Lock()
	defer s.db.settingAside.Unlock()
	var lines []byte
	encoder := jsonl.Encoder{Payload: jsonl.Text}
	for i := range messages {
		lines = encoder.Append(lines, time.Now(), &messages[i])
		lines = append(lines, '\n')
	}

	path := s.AsidePath()
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return failure(path, err)
	}
	if err := cmp.Or(appendWhole(file, lines), file.Close()); err != nil {
		return failure(path, err)
	}
	syncDirectory(path)
	return nil
}

func (s *Session) setExpiredAside(flows []state.Flow) error {
	var messages []packet.Message
	for i := range flows {
		messages = append(messages, flows[i].Message)
	}
	if err := s.setAside(messages); err != nil {
		return err
	}
	s.Expired.Add(int64(len(messages)))
	return nil
}

// appendWhole appends all of lines or none. If a crash has left half a line in the file, it starts a new line first.
func appendWhole(file *os.File, lines []byte) error {
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	last := make([]byte, 1)
	if _, err := file.ReadAt(last, size-1); err == nil && last[0] != '\n' {
		lines = append([]byte{'\n'}, lines...)
	}

	_, writeErr := file.Write(lines)
	if err := cmp.Or(writeErr, file.Sync()); err != nil {
		_ = file.Truncate(size) // the first failure is the one to report
		return err
	}
	return nil
}

// Drop sets aside the first n messages that the broker has not taken, and returns how many there were.
func (s *Session) Drop(n int64) (dropped int64, err error) {
	err = s.db.transact(func() {
		dropped = s.dropFlows(n)
		dropped += s.dropQueued(n - dropped)
		s.packFlows()
		s.writeProgress()
	})
	return dropped, err
}

// dropFlows sets aside up to n of the messages that have a flow.
func (s *Session) dropFlows(n int64) (dropped int64) {
	var kept []Flow
	for _, f := range s.Flows {
		if dropped >= n || f.Step == state.AwaitPubcomp {
			kept = append(kept, f)
			continue
		}
		s.copyAside([]packet.Message{s.loadFlow(f).Message})
		dropped++
		if f.Step == state.AwaitPubrec {
			// The flow stays until its id is released. If the broker did get the
			// PUBLISH, the open id would make it take a later message for a repeat.
			f.Step = state.AwaitPubcomp
			kept = append(kept, f)
		} else {
			s.db.exec(`DELETE FROM messages WHERE key = ?`, f.Key)
		}
	}
	s.Flows = kept
	return dropped
}

// dropQueued sets aside up to n messages of the outbox.
func (s *Session) dropQueued(n int64) (dropped int64) {
	var after int64
	for dropped < n {
		var messages []packet.Message
		var keys []int64
		last := s.readOutbox(after, min(n-dropped, pageMessages), func(origin state.Origin, m *packet.Message) {
			messages = append(messages, m.Clone())
			keys = append(keys, origin.Key)
		})
		if last == after {
			break
		}
		after = last

		s.copyAside(messages)
		for _, key := range keys {
			s.db.exec(`DELETE FROM messages WHERE key = ?`, key)
		}
		dropped += int64(len(keys))
	}
	return dropped
}

// copyAside is [Session.setAside] within a transaction, which its failure ends.
func (s *Session) copyAside(messages []packet.Message) {
	if s.db.err == nil {
		s.db.fail(s.setAside(messages))
		s.SetAside += len(messages)
	}
}
