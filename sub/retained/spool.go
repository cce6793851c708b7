package retained

import (
	"bytes"
	"errors"
	"io"
	"os"

	"mqtk/internal/exit"
	"mqtk/internal/packet"
)

const mostInMemory = 1 << 20

// spool keeps messages in order, in a temporary file once they are many.
// It stands between the broker, which does not wait, and a reader of stdout, which may.
type spool struct {
	file    *os.File
	written int64
	tail    []byte
}

func spoolFailure(err error) error {
	return exit.Failure.Errorf("cannot keep the messages in a temporary file: %w", err).WithHint("set TMPDIR to a directory with room")
}

func (s *spool) add(m *packet.Message) (err error) {
	s.tail = m.AppendPublish(s.tail, 1, false, packet.V5)
	if len(s.tail) < mostInMemory {
		return nil
	}
	if s.file == nil {
		s.file, err = os.CreateTemp("", "mqtk-retained-")
		if err != nil {
			return spoolFailure(err)
		}
		_ = os.Remove(s.file.Name()) // so that a kill leaves nothing, where the system allows it
	}
	if _, err := s.file.Write(s.tail); err != nil {
		return spoolFailure(err)
	}
	s.written += int64(len(s.tail))
	s.tail = s.tail[:0]
	return nil
}

// each gives visit every message, which is valid only during the call.
func (s *spool) each(visit func(*packet.Message) error) error {
	packets := packet.NewReader(io.MultiReader(io.NewSectionReader(s.file, 0, s.written), bytes.NewReader(s.tail)), packet.V5)
	packets.Tolerate = packet.TolerateAll
	for {
		p, err := packets.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		publish, ok := p.(*packet.Publish)
		if !ok {
			return spoolFailure(err)
		}
		if err := visit(&publish.Message); err != nil {
			return err
		}
	}
}

func (s *spool) close() {
	if s.file != nil {
		_ = s.file.Close()
		_ = os.Remove(s.file.Name())
	}
}
