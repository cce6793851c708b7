package output

import (
	"fmt"
	"sync"
	"time"
)

// recountEvery is how often a warning that keeps coming is counted aloud.
const recountEvery = time.Minute

// countedWarnings is the warnings that may come with every message.
type countedWarnings struct {
	mu    sync.Mutex
	kinds map[string]*countedWarning
	order []*countedWarning
}

type countedWarning struct {
	latest string
	unsaid int64
	saidAt time.Time
}

// WarnCounted is [Streams.Warn] for the first warning of a kind. Later ones are counted, and the
// count is said once a minute and by [Streams.SayCounts]. The caller keeps the kinds few.
func (s *Streams) WarnCounted(kind, text, hint string) {
	c := &s.counted
	c.mu.Lock()
	defer c.mu.Unlock()
	w := c.kinds[kind]
	if w == nil {
		if c.kinds == nil {
			c.kinds = map[string]*countedWarning{}
		}
		w = &countedWarning{saidAt: time.Now()}
		c.kinds[kind] = w
		c.order = append(c.order, w)
		s.Warn(text, hint)
		return
	}

	w.latest = text
	w.unsaid++
	if time.Since(w.saidAt) >= recountEvery {
		s.sayCount(w)
	}
}

// SayCounts says how many warnings [Streams.WarnCounted] has held back.
func (s *Streams) SayCounts() {
	s.counted.mu.Lock()
	defer s.counted.mu.Unlock()
	for _, w := range s.counted.order {
		if w.unsaid > 0 {
			s.sayCount(w)
		}
	}
}

func (s *Streams) sayCount(w *countedWarning) {
	s.Warn(fmt.Sprintf("%d more of that kind, the last: %s", w.unsaid, w.latest), "")
	w.unsaid = 0
	w.saidAt = time.Now()
}
