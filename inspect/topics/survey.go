package topics

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/topictree"
)

// maxHeldEvents bounds the events that wait for the end of the live view.
const maxHeldEvents = 100

// survey is what has been heard so far. It is the client's handler.
type survey struct {
	*options
	streams    *output.Streams
	subscribed chan struct{}

	// Only the client's reading goroutine uses these two.
	viewer  *render.Viewer
	arrived time.Time // of this batch; zero between batches

	mu              sync.Mutex
	tree            topictree.Tree
	started, summed time.Time

	dropped                    int // messages for which --jq had no result
	decodeFailures, jqFailures failures

	offline    bool
	drawing    bool
	heldEvents []client.Event // kept for when the screen is given back
	narrator   explain.Narrator
}

// failures counts the messages on which one step of the pipeline has failed. A
// warning for each of them would tear the live view, and bury the report.
type failures struct {
	count int
	first string
}

func (f *failures) add(flag string, topic []byte, err error) {
	if err == nil {
		return
	}
	if f.count == 0 {
		f.first = render.Failure(flag, topic, err)
	}
	f.count++
}

func (f failures) String() string {
	if f.count == 1 {
		return f.first
	}
	return fmt.Sprintf("%s; it failed on %d messages in all", f.first, f.count)
}

func (s *survey) Message(p *packet.Publish) (full bool, err error) {
	if s.arrived.IsZero() {
		s.arrived = time.Now()
		s.mu.Lock()
		s.start() // the SUBACK may be in this batch, and so wait for a slow --jq
		s.mu.Unlock()
	}
	view, err := s.viewer.View(s.arrived, &p.Message) // outside the lock, as --jq may be slow

	s.mu.Lock()
	defer s.mu.Unlock()
	s.decodeFailures.add("--decode", p.Topic, view.DecodeErr)
	s.jqFailures.add("--jq", p.Topic, view.JQErr)

	switch {
	case err == nil:
		s.tree.AddWithValue(&p.Message, view.Value())
	case errors.Is(err, render.ErrNoResult):
		s.dropped++
	}
	return false, nil
}

func (s *survey) Flush() error {
	s.arrived = time.Time{}
	return nil
}

func (s *survey) notify(event client.Event) {
	if _, unreached := event.(client.Unreached); unreached {
		return // Interrupted has said that the broker is away
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	_, s.offline = event.(client.Interrupted)
	if _, ok := event.(client.Subscribed); ok {
		s.start()
	}

	if !s.drawing {
		s.narrator.Notify(event)
	} else if len(s.heldEvents) < maxHeldEvents {
		s.heldEvents = append(s.heldEvents, event)
	}
}

// start starts the clock, once. The caller holds the lock.
func (s *survey) start() {
	if s.started.IsZero() {
		s.started = time.Now()
		s.summed = s.started
		close(s.subscribed)
	}
}

func (s *survey) setDrawing(drawing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, event := range s.heldEvents {
		s.narrator.Notify(event)
	}
	s.heldEvents = nil
	s.drawing = drawing
}
