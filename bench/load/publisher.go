package load

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/state"
)

// stream is one publisher's messages to one topic.
type stream struct {
	id    int64
	topic []byte
	index int   // the value of {topic}
	sent  int64 // which is also the next sequence number
	used  bool  // by any message, the warm-up's included
}

// count notes that the client has accepted a message of the stream.
func (s *stream) count(ph *phase) {
	s.used = true
	if ph.measured {
		s.sent++
	}
}

// originOf tags a measured message with the time at which it was due, for its latency.
func originOf(ph *phase, due int64) state.Origin {
	if !ph.measured {
		return state.Origin{}
	}
	return state.Origin{Tag: due}
}

// publisher is the sending side of one client. It has a goroutine only while a message
// is due, so that ten thousand slow ones need no stacks. That goroutine owns it.
type publisher struct {
	*member
	run        *run
	sending    *sending
	streams    []stream
	wakes      atomic.Int64 // since its goroutine began; 0 while it has none
	awaitsLink atomic.Bool
	batchDue   atomic.Int64 // when the batch that it is sending was due; 0 between batches

	phases []*phase // those that are not over
	next   int64    // the number of its next message in the first of them

	*composer // borrowed from composers while it has a goroutine
	composers *sync.Pool
}

// batchSize is how many messages a publisher sends before it checks whether its time is over.
const batchSize = 256

func (p *publisher) wake() {
	if p.wakes.Add(1) == 1 {
		go p.work()
	}
}

// isAway reports that the client has no connection. [publisher.cameBack] then wakes it.
func (p *publisher) isAway() bool {
	p.awaitsLink.Store(true)
	if p.client.Outage() != nil {
		return true
	}
	p.awaitsLink.Store(false)
	return false
}

func (p *publisher) cameBack() {
	if p.awaitsLink.Swap(false) {
		p.wake()
	}
}

// work sends until nothing is due. After its last message it leaves wakes above 0, and so never runs again.
func (p *publisher) work() {
	for {
		wakes := p.wakes.Load()
		p.composer = p.composers.Get().(*composer)
		p.values = p.group.ValuesOf(p.number, p.run.plan.RunID)
		err := p.sendDue()
		p.composers.Put(p.composer)
		p.composer = nil
		if err != nil || len(p.phases) == 0 {
			p.sending.finish(p, err)
			return
		}
		if p.wakes.CompareAndSwap(wakes, 0) {
			return
		}
	}
}

func (p *publisher) sendDue() error {
	for len(p.phases) > 0 {
		ph := p.phases[0]
		send := p.flood
		if ph.schedule != nil {
			send = p.followSchedule
		}
		if over, err := send(ph); err != nil || !over {
			return err
		}
		p.phases = p.phases[1:]
		p.next = 0
	}
	return nil
}

// prepare makes the publisher's message number n, and returns the stream that it belongs to.
func (p *publisher) prepare(ph *phase, n, due int64) (*stream, error) {
	s := &p.streams[0]
	if len(p.streams) > 1 {
		s = &p.streams[n%int64(len(p.streams))]
	}
	p.message.Topic = s.topic
	p.values.stamp = stamp{ph.mark, s.id, s.sent, due}
	p.values.Topic = s.index
	return s, p.compose(p.group)
}

// sendBatch sends the publisher's messages number from to to-1, and counts them.
func (p *publisher) sendBatch(ph *phase, from, to int64, due func(n int64) int64) error {
	firstDue := due(from)
	p.batchDue.Store(firstDue)
	defer p.batchDue.Store(0)

	next, nextDue := from, firstDue
	err := p.client.PublishBatch(func(publish client.PublishFunc) error {
		// Above QoS 0 a full window can make a batch take long, so a stop is noticed within it.
		for next < to && (p.group.QoS == 0 || !p.run.stopped()) {
			s, err := p.prepare(ph, next, nextDue)
			if err != nil {
				return err
			}
			if err := publish(&p.message, originOf(ph, nextDue)); err != nil {
				return err
			}
			s.count(ph)
			next++
			if next < to {
				nextDue = due(next)
			}
		}
		return nil
	})
	if err == nil {
		err = p.endBatch(ph)
	}

	if ph.measured && next > from {
		now := p.run.clock.now()
		if ph.schedule == nil {
			firstDue = now // with no schedule, nothing is late
		}
		p.run.meter.addSent(next-from, firstDue, now)
	}
	return err
}

func (p *publisher) endBatch(ph *phase) error {
	switch flooding := ph.schedule == nil; {
	case flooding && p.group.QoS > 0:
		return nil // the client sends once it is full, and with fewer writes
	case flooding && !ph.measured:
		// QoS 0 has no window. A flood would leave seconds of warm-up in the
		// buffers, and the broker would work those off in the measured time.
		return p.client.Flush(context.Background()) // closing the client ends the wait
	}
	return p.client.Send()
}

// followSchedule sends the messages that are due, and reports whether the phase is over.
func (p *publisher) followSchedule(ph *phase) (over bool, err error) {
	clients := p.group.Clients
	due := func(n int64) int64 { return ph.dueAt(n*int64(clients) + int64(p.number)) }
	total := shareOf(ph.schedule.total, p.number, clients)
	for p.next < total && !p.run.stopped() {
		now := p.run.clock.now()
		if !ph.measured && now > ph.end {
			break // a warm-up that is behind must not eat into the run
		}
		dueInGroup := ph.schedule.dueBy(time.Duration(now-ph.start+1) * time.Microsecond)
		ready := min(shareOf(dueInGroup, p.number, clients), p.next+batchSize)
		if ready <= p.next {
			return false, nil
		}
		if p.isAway() { // what is due waits here, so that only what can leave counts as sent
			return false, nil
		}
		if err := p.sendBatch(ph, p.next, ready, due); err != nil {
			return false, err
		}
		p.next = ready
	}
	return true, nil
}

// flood sends as fast as the broker takes. A message is due when it is made.
func (p *publisher) flood(ph *phase) (over bool, err error) {
	var now int64
	var waited time.Duration
	due := func(n int64) int64 {
		// Reading the clock costs as much as a message. Only a wait for the broker makes it worth that each time.
		if n%16 == 0 || p.client.Waited() != waited {
			waited = p.client.Waited()
			now = p.run.clock.now()
		}
		return now
	}
	total := shareOf(ph.count, p.number, p.group.Clients)
	for n := int64(0); !p.run.stopped(); n += batchSize {
		allSent := ph.count > 0 && n >= total
		if allSent || ph.end != 0 && p.run.clock.now() >= ph.end {
			break
		}
		to := n + batchSize
		if ph.count > 0 {
			to = min(to, total)
		}
		if err := p.sendBatch(ph, n, to, due); err != nil {
			return false, err
		}
	}
	return true, nil
}

func (r *run) confirmed(dues []int64, at time.Time) { r.meter.addAcks(dues, r.clock.at(at)) }
