package output

import (
	"context"
	"fmt"
	"io"
	"sync"
	"time"
)

const (
	// writePatience is how long a write waits for stderr before it leaves its text in the backlog.
	writePatience = 250 * time.Millisecond
	// largestBacklog bounds the memory that a stderr which nobody reads can cost.
	largestBacklog = 4 << 20
	// lastWords is how long a command that has to end still waits for stderr.
	lastWords = time.Second
)

// backlog is stderr as a writer that blocks for a moment at most. So a terminal
// after Ctrl-S, or a pipe that nobody reads, stops no ping, time limit or signal.
type backlog struct {
	out io.Writer

	mu      sync.Mutex
	text    []byte
	dropped int           // writes for which text had no room
	written chan struct{} // closed when out has taken everything; nil while it has
	stuck   bool          // a write has given up waiting for that
}

func (b *backlog) Write(p []byte) (int, error) {
	written := b.add(p)
	if written == nil {
		return len(p), nil
	}
	select {
	case <-written:
	case <-time.After(writePatience):
		b.mu.Lock()
		b.stuck = b.written == written
		b.mu.Unlock()
	}
	return len(p), nil
}

// add returns what to wait for, or nil if stderr is known to be stuck.
func (b *backlog) add(p []byte) chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.text) < largestBacklog {
		b.text = append(b.text, p...)
	} else {
		b.dropped++
	}

	if b.written == nil {
		b.written = make(chan struct{})
		go b.writeOut()
	}
	if b.stuck {
		return nil
	}
	return b.written
}

func (b *backlog) writeOut() {
	for text := b.take(); len(text) > 0; text = b.take() {
		_, _ = b.out.Write(text) // there is nowhere to report that stderr has failed
	}
}

// take returns the text that waits. After none, the writing goroutine must end.
func (b *backlog) take() []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	text := b.text
	if b.dropped > 0 {
		text = fmt.Appendf(text, "mqtk: warning: left out %s here, since stderr was not being read\n", Count(b.dropped, "line"))
	}
	b.text = nil
	b.dropped = 0
	if len(text) == 0 {
		close(b.written)
		b.written = nil
		b.stuck = false
	}
	return text
}

// LimitTime says that the command is to end within limit, if that is not 0. [Streams.Drain] keeps to it.
func (s *Streams) LimitTime(limit time.Duration) {
	if limit > 0 {
		s.deadline = time.Now().Add(limit)
	}
}

// Drain waits until stderr has taken all that was written to it. Once ctx or
// the time limit has ended, it waits for only a moment more.
func (s *Streams) Drain(ctx context.Context) {
	if s.backlog == nil {
		return
	}
	s.backlog.mu.Lock()
	written := s.backlog.written
	s.backlog.mu.Unlock()
	if written == nil {
		return
	}

	var timeIsUp <-chan time.Time
	if !s.deadline.IsZero() {
		timeIsUp = time.After(time.Until(s.deadline))
	}
	select {
	case <-written:
	case <-timeIsUp:
	case <-ctx.Done():
	}
	select {
	case <-written:
	case <-time.After(lastWords):
	}
}
