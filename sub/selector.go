package sub

import (
	"errors"
	"math/rand/v2"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/topic"
)

// selector is the client's handler. It decides which messages go on to the
// destination, and counts them. Only the client's reading goroutine uses it.
type selector struct {
	*options
	next     destination
	progress *progress
	remover  *remover

	taken   int64
	inBatch bool
	live    bool // a message has ended --retained-only
}

func (s *selector) Message(m *packet.Publish) (full bool, err error) {
	if s.retainedOnly && !m.Retain && !s.hasEnough() {
		s.live = true
		if !s.inBatch { // or else Flush gets to it
			s.progress.endBatch(true)
		}
	}
	if s.hasEnough() {
		return false, client.ErrEnough
	}
	s.enterBatch()

	if s.hides(m) {
		return false, nil
	}
	if s.percent < 100 && 100*rand.Float64() >= s.percent {
		s.taken++ // as mosquitto_sub counts
		return false, nil
	}
	return s.write(m)
}

func (s *selector) enterBatch() {
	if !s.inBatch {
		s.inBatch = true
		s.progress.startBatch()
	}
}

func (s *selector) write(m *packet.Publish) (full bool, err error) {
	spoiled := s.next.renderer.Spoiled()
	full, err = s.next.Message(m)
	switch {
	case err == nil:
	case errors.Is(err, render.ErrNoResult):
		return false, nil
	case errors.Is(err, render.ErrStopped):
		return false, client.ErrEnough
	default:
		return false, err
	}

	s.taken++
	if s.removeRetained && m.Retain && len(m.Payload) > 0 && s.next.renderer.Spoiled() == spoiled {
		s.remover.note(m.Topic)
	}
	return full, nil
}

// hides reports a message that is acknowledged, but neither written nor counted.
func (s *selector) hides(m *packet.Publish) bool {
	if topic.MatchAny(s.hidden, m.Topic) {
		return true
	}
	// The broker sends each removal back, in this run or the next, and that is no job.
	isRemoval := s.removeRetained && s.command != "" && len(m.Payload) == 0
	return isRemoval || m.Retain && s.subscribing.HideRetained
}

func (s *selector) Flush() error {
	if err := s.next.Flush(); err != nil {
		return err
	}
	s.inBatch = false
	s.remover.flushed()
	s.progress.endBatch(s.hasEnough())
	return nil
}

func (s *selector) hasEnough() bool {
	return s.subscribeOnly || s.live || s.next.renderer.Reached() || s.count > 0 && s.taken == s.count
}
