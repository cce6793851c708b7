package load

import (
	"sync"

	"mqtk/internal/packet"
)

// audience is who is owed one copy of each message: a subscriber, or a group that shares.
type audience struct {
	mu       sync.Mutex
	trackers perStream[sequenceTracker]
}

// leastSent is how many messages must have been sent, going by the highest numbers so far.
func (a *audience) leastSent() (n int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, t := range a.trackers.all {
		n += t.next
	}
	return n
}

// subscriber is the handler of one client.
type subscriber struct {
	run      *run
	audience *audience
	// highest is the highest sequence number that this client has had. It is not
	// the audience's, since a broker owes no order between clients that share.
	highest perStream[int64]
	stamps  []stamp
	batch   arrivals
}

// batchLimit bounds what a subscriber holds before it counts.
const batchLimit = 1024

func (s *subscriber) Message(p *packet.Publish) (full bool, err error) {
	if p.Retain { // from before the subscription, and so from another run or connection
		return false, nil
	}
	stamp, ours := s.run.mark.in(&p.Message)
	switch {
	case ours && stamp.stream < MaxStreams:
		if len(s.stamps) == 0 {
			s.batch.at = s.run.clock.now()
		}
		s.stamps = append(s.stamps, stamp)
	case s.run.isWarmUp(&p.Message):
		s.run.warmArrivals.Add(1)
	case s.run.isUnstamped(&p.Message):
		s.batch.at = s.run.clock.now()
		s.batch.unstamped++
	}
	return len(s.stamps) >= batchLimit, nil
}

func (r *run) isWarmUp(m *packet.Message) bool {
	_, warm := r.warmMark.in(m)
	return warm
}

func (s *subscriber) Flush() error {
	if len(s.stamps) == 0 && s.batch.unstamped == 0 {
		return nil
	}
	b := &s.batch
	s.audience.mu.Lock()
	for i := range s.stamps {
		stamp := &s.stamps[i]
		if !s.audience.trackers.of(stamp.stream).record(stamp.seq) {
			b.duplicated++
			continue
		}
		if highest := s.highest.of(stamp.stream); stamp.seq < *highest {
			b.reordered++
		} else {
			*highest = stamp.seq
		}
		b.add(stamp.due)
	}
	s.audience.mu.Unlock()
	s.run.meter.addArrivals(b)
	s.stamps = s.stamps[:0]
	s.batch = arrivals{fresh: b.fresh[:0]}
	return nil
}

// ownAudience is an audience that has subscribers in this process.
type ownAudience struct {
	*audience
	shared bool
}
