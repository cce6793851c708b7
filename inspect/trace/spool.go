package trace

import (
	"bytes"
	"context"
	"sync"
	"time"

	"mqtk/internal/output"
)

const (
	// spoolSize is how far stdout may fall behind before the traffic waits for it.
	spoolSize = 4 << 20
	writeSize = 16 << 10
	// stalledAfter is how long the end of the trace waits for a stdout that takes nothing.
	stalledAfter = 2 * time.Second
)

// spool writes to stdout in the background, so that its pace does not change that of the traffic.
type spool struct {
	streams *output.Streams
	warn    sync.Once
	added   chan struct{}
	wrote   chan struct{}
	done    chan struct{} // closed when all is written, or a write has failed
	err     error         // set before done

	mu      sync.Mutex
	waiting bytes.Buffer
	room    chan struct{} // not nil while the spool is full, and closed after
}

func newSpool(streams *output.Streams) *spool {
	s := &spool{streams: streams, added: make(chan struct{}, 1), wrote: make(chan struct{}, 1), done: make(chan struct{})}
	go func() {
		defer close(s.done)
		s.err = s.write()
	}()
	return s
}

// signal wakes the receiver of c, unless a signal is waiting already.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// add never waits. Whoever causes lines calls awaitRoom before causing more.
func (s *spool) add(lines []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting.Write(lines)
	if s.room == nil && s.waiting.Len() >= spoolSize {
		s.room = make(chan struct{})
	}
	signal(s.added)
}

func (s *spool) awaitRoom(ctx context.Context) {
	s.mu.Lock()
	room := s.room
	s.mu.Unlock()
	if room == nil {
		return
	}

	s.warn.Do(func() {
		s.streams.Warn("stdout is read too slowly; to lose no line, the trace now holds the traffic back", "write the trace to a file")
	})
	select {
	case <-room:
	case <-ctx.Done():
	}
}

func (s *spool) write() error {
	chunk := make([]byte, writeSize)
	for range s.added {
		n := s.advance(0, chunk)
		for n > 0 {
			if _, err := s.streams.Out.Write(chunk[:n]); err != nil {
				return err
			}
			signal(s.wrote)
			n = s.advance(n, chunk)
		}
	}
	return nil
}

// advance drops the bytes that were written, and copies the next ones to chunk.
func (s *spool) advance(written int, chunk []byte) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting.Next(written)
	if s.room != nil && s.waiting.Len() < spoolSize {
		close(s.room)
		s.room = nil
	}
	return copy(chunk, s.waiting.Bytes())
}

// finish writes the rest for as long as stdout takes any, and counts the lines that it did not take.
func (s *spool) finish() (unwritten int, err error) {
	close(s.added)
	for {
		select {
		case <-s.done:
			return 0, s.err
		case <-s.wrote:
		case <-time.After(stalledAfter):
			s.mu.Lock()
			defer s.mu.Unlock()
			return bytes.Count(s.waiting.Bytes(), []byte("\n")), nil
		}
	}
}
