package load

import (
	"bytes"
	"context"
	"sync/atomic"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
)

// stream is one publisher's messages to one topic.
type stream struct {
	id    int64
	topic []byte
	index int   // the value of {topic}
	sent  int64 // which is also the next sequence number
}

// publisher is the sending side of one client. Its goroutine owns it until the sending is over.
type publisher struct {
	run      *run
	group    *Group
	number   int
	client   *client.Client
	streams  []stream
	wake     chan struct{} // from the pacer
	batchDue atomic.Int64  // when the batch that it is sending was due; 0 between batches

	message packet.Message
	values  Values
}

// batchSize is how many messages a publisher sends before it checks whether its time is over.
const batchSize = 256

func (p *publisher) prepare() {
	p.message.QoS = p.group.QoS
	p.values = Values{Run: p.run.plan.RunID, Group: p.group.Name, Client: p.number}
	if payload := &p.group.Publish.Payload; payload.Template == nil {
		p.message.Payload = bytes.Repeat([]byte{'.'}, payload.Size)
	}
}

func (p *publisher) send(ph *phase, n, due int64) error {
	s := &p.streams[0]
	if len(p.streams) > 1 {
		s = &p.streams[n%int64(len(p.streams))]
	}
	p.message.Topic = s.topic
	p.values.stamp = stamp{ph.mark, s.id, s.sent, due}
	if template := p.group.Publish.Payload.Template; template == nil {
		p.values.stamp.put(p.message.Payload)
	} else {
		p.values.Topic = s.index
		p.message.Payload = template.append(p.message.Payload[:0], &p.values)
	}
	err := p.client.Publish(&p.message)
	if err == nil && ph.measured {
		s.sent++
	}
	return err
}

// sendBatch sends the publisher's messages number from to to-1, and counts them.
func (p *publisher) sendBatch(ph *phase, from, to int64, due func(n int64) int64) error {
	firstDue := due(from)
	p.batchDue.Store(firstDue)
	defer p.batchDue.Store(0)

	var err error
	next, nextDue := from, firstDue
	// Above QoS 0 a full window can make a batch take long, so a stop is noticed within it.
	for next < to && (p.group.QoS == 0 || !p.run.stopped()) {
		err = p.send(ph, next, nextDue)
		if err != nil {
			break
		}
		next++
		if next < to {
			nextDue = due(next)
		}
	}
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
	// QoS 0 has no window. A flood would leave seconds of warm-up in the
	// buffers, and the broker would work those off in the measured time.
	if !ph.measured && ph.schedule == nil && p.group.QoS == 0 {
		return p.client.Flush(context.Background()) // closing the client ends the wait
	}
	return p.client.Send()
}

// followSchedule sends each message when it is due, or as soon as it can after that.
func (p *publisher) followSchedule(ph *phase) error {
	clients := p.group.Clients
	due := func(n int64) int64 { return ph.dueAt(n*int64(clients) + int64(p.number)) }
	total := shareOf(ph.schedule.total, p.number, clients)
	for n := int64(0); n < total && !p.run.stopped(); {
		now := p.run.clock.now()
		if !ph.measured && now > ph.end {
			break // a warm-up that is behind must not eat into the run
		}
		dueInGroup := ph.schedule.dueBy(time.Duration(now-ph.start+1) * time.Microsecond)
		ready := min(shareOf(dueInGroup, p.number, clients), n+batchSize)
		if ready <= n {
			select {
			case <-p.wake:
			case <-p.run.stop:
			}
			continue
		}
		if err := p.sendBatch(ph, n, ready, due); err != nil {
			return err
		}
		n = ready
	}
	return nil
}

// flood sends as fast as the broker takes. A message is due when it is made.
func (p *publisher) flood(ph *phase) error {
	var now int64
	due := func(n int64) int64 {
		// Reading the clock costs as much as a QoS 0 message, and those seldom wait.
		if p.group.QoS > 0 || n%16 == 0 {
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
			return err
		}
	}
	return nil
}

func (p *publisher) publish(phases []*phase) error {
	p.prepare()
	for _, ph := range phases {
		send := p.flood
		if ph.schedule != nil {
			send = p.followSchedule
		}
		if err := send(ph); err != nil {
			return err
		}
	}
	return nil
}

// confirmed times the acknowledgement of a measured message.
func (r *run) confirmed(m *packet.Message, at time.Time) {
	if stamp, measured := r.mark.find(m.Payload); measured {
		r.meter.addAck(stamp.due, r.clock.at(at))
	}
}
