package store

import (
	"cmp"
	"io"
	"os"
	"strings"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

// AsidePath is the file that takes the messages that were refused or dropped,
// so that they neither block the outbox nor vanish. pub --json reads it. It is
// the user's, and outlives the session.
func (s *Session) AsidePath() string { return strings.TrimSuffix(s.Path(), ".db") + ".aside.jsonl" }

// setAside must return before the messages are deleted.
func (s *Session) setAside(messages []packet.Message) error {
	if len(messages) == 0 {
		return nil
	}
	var lines []byte
	encoder := jsonl.Encoder{Payload: jsonl.Text}
	for i := range messages {
		lines = append(encoder.Append(lines, time.Now(), &messages[i]), '\n')
	}
	file, err := os.OpenFile(s.AsidePath(), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return failure(s.AsidePath(), err)
	}
	if err = cmp.Or(appendWhole(file, lines), file.Close()); err == nil {
		s.SetAside += len(messages)
		syncDirectory(s.AsidePath())
	}
	return failure(s.AsidePath(), err)
}

// appendWhole leaves no part of a line if it fails, and joins nothing to a part that a crash has left.
func appendWhole(file *os.File, lines []byte) error {
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	last := make([]byte, 1)
	if _, err := file.ReadAt(last, size-1); err == nil && last[0] != '\n' {
		lines = append([]byte{'\n'}, lines...)
	}
	_, err = file.Write(lines)
	if err = cmp.Or(err, file.Sync()); err != nil {
		_ = file.Truncate(size) // the first failure is the one to report
	}
	return err
}
