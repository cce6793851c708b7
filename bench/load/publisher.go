package load

import (
	"bytes"
	"context"
	"sync/atomic"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
)

// phase is the warm-up of a group, or its measured part.
type phase struct {
	mark     mark
	measured bool
	start    int64
	// Without a schedule, it ends after count messages of the whole group or at end, whichever is set.
	schedule   *schedule
	count, end int64
}

// stream is one publisher's messages to one topic.
type stream struct {
	id    int64
	topic []byte
	index int   // the value of {topic}
	sent  int64 // and so the next sequence number
}

// publisher is the sending side of one client. Its goroutine owns it until the sending is over.
type publisher struct {
	run      *run
	group    *Group
	number   int
	client   *client.Client
	streams  []stream
	wake     chan struct{} // from the pacer
	batchDue atomic.Int64  // when the turn that it is sending was due; 0 between turns

	message packet.Message
	values  Values
	sent    int64
}

// batchSize is how many messages a publisher sends between two looks at the clock.
const batchSize = 256

func (p *publisher) prepare() {
	p.message.QoS, p.values = p.group.QoS, Values{Run: p.run.plan.RunID, Group: p.group.Name, Client: p.number}
	if payload := &p.group.Publish.Payload; payload.Template == nil {
		p.message.Payload = bytes.Repeat([]byte{'.'}, payload.Size)
	}
}

func (p *publisher) send(ph *phase, n, due int64) error {
	s := &p.streams[0]
	if len(p.streams) > 1 {
		s = &p.streams[n%int64(len(p.streams))]
	}
	p.message.Topic, p.values.stamp = s.topic, stamp{ph.mark, s.id, s.sent, due}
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

// sendBatch sends messages from up to to, and ends the batch.
func (p *publisher) sendBatch(ph *phase, from, to int64, due func(n int64) int64) (err error) {
	n, first := from, due(from)
	p.batchDue.Store(first)
	defer p.batchDue.Store(0)
	for at := first; n < to && err == nil && (p.group.QoS == 0 || !p.run.stopped()); { // a window can make a turn long
		if err = p.send(ph, n, at); err == nil {
			if n++; n < to {
				at = due(n)
			}
		}
	}
	switch {
	case err != nil:
	case !ph.measured && ph.schedule == nil && p.group.QoS == 0:
		// With no window, a flood would leave seconds of warm-up in the buffers, for the measured time to work off.
		err = p.client.Flush(context.Background()) // closing the client ends it
	default:
		err = p.client.Send()
	}
	if ph.measured && n > from {
		now := p.run.clock.now()
		if p.sent += n - from; ph.schedule == nil {
			first = now // with no schedule, nothing is late
		}
		p.run.meter.addSent(n-from, first, now)
	}
	return err
}

// followSchedule sends each message when it is due, or as soon as it can after that.
func (p *publisher) followSchedule(ph *phase) error {
	clients := p.group.Clients
	due := func(n int64) int64 { return ph.start + ph.schedule.at(n*int64(clients)+int64(p.number)).Microseconds() }
	for n, total := int64(0), shareOf(ph.schedule.total, p.number, clients); n < total && !p.run.stopped(); {
		now := p.run.clock.now()
		if !ph.measured && now > ph.end {
			break // a warm-up that is behind must not eat into the run
		}
		ready := shareOf(ph.schedule.dueBy(time.Duration(now-ph.start+1)*time.Microsecond), p.number, clients)
		if ready = min(ready, n+batchSize); ready <= n {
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
	for n := int64(0); !p.run.stopped() && (ph.count == 0 || n < total) && (ph.end == 0 || p.run.clock.now() < ph.end); n += batchSize {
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

func (p *publisher) publish(phases []*phase) (err error) {
	p.prepare()
	for i := 0; i < len(phases) && err == nil; i++ {
		if phases[i].schedule != nil {
			err = p.followSchedule(phases[i])
		} else {
			err = p.flood(phases[i])
		}
	}
	return err
}

func (r *run) confirmed(m *packet.Message, at time.Time) {
	if stamp, measured := r.mark.find(m.Payload); measured {
		r.meter.addAck(stamp.due, r.clock.at(at))
	}
}
