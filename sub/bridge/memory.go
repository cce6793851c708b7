package bridge

import (
	"cmp"
	"context"
	"sync"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

const (
	batchBytes = 256 << 10
	// messageCost is about what a message takes beside its bytes.
	messageCost = 100
	// oneWayBytes may wait in memory. With --both it is far more: while one end is not read, its
	// confirmations are not either, and then two full spools would wait for each other.
	oneWayBytes, bothWaysBytes = 1 << 20, 128 << 20
)

// batch is messages to send, or else the acknowledgement of all before it.
type batch struct {
	messages    []packet.Message
	bytes       []byte // behind them
	cost        int
	arrived     time.Time
	acknowledge func()
}

// memorySpool is the spool of a bridge without a session.
type memorySpool struct {
	ctx     context.Context
	limit   int
	filling batch

	mu      sync.Mutex
	changed sync.Cond
	waiting []batch
	cost    int
	closed  bool
}

func newMemorySpool(ctx context.Context, limit int) *memorySpool {
	s := &memorySpool{ctx: ctx, limit: limit}
	s.changed.L = &s.mu
	return s
}

func (s *memorySpool) add(m *packet.Message) (full bool) {
	b := &s.filling
	size := len(m.Topic) + len(m.Props) + len(m.Payload)
	if cap(b.bytes)-len(b.bytes) < size {
		b.bytes = make([]byte, 0, max(size, min(2*cap(b.bytes), batchBytes), 1024)) // the messages so far keep the old ones
	}
	b.messages = append(b.messages, packet.Message{})
	used := b.messages[len(b.messages)-1].CopyFrom(m, b.bytes[len(b.bytes):])
	b.bytes = b.bytes[:len(b.bytes)+len(used)]
	b.cost += size + messageCost
	return b.cost >= batchBytes
}

func (s *memorySpool) flush() error {
	s.filling.arrived = time.Now()
	s.push(s.filling)
	s.filling = batch{}
	return nil
}

func (s *memorySpool) push(b batch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.cost >= s.limit && !s.closed {
		s.changed.Wait()
	}
	s.waiting = append(s.waiting, b)
	s.cost += b.cost
	s.changed.Broadcast()
}

// take returns nothing once the spool is closed and empty.
func (s *memorySpool) take() []batch {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.waiting) == 0 && !s.closed {
		s.changed.Wait()
	}
	taken := s.waiting
	s.waiting = nil
	s.cost = 0
	s.changed.Broadcast()
	return taken
}

func (s *memorySpool) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.changed.Broadcast()
}

func (s *memorySpool) reject(_ *packet.Message, cause error) error { return refused(cause) }

// debt is an acknowledgement that is due once the other end has confirmed a mark.
type debt struct {
	mark        uint64
	acknowledge func()
}

// pump sends on while earlier batches await their confirmation, so that the window stays full.
func (s *memorySpool) pump(c *client.Client) error {
	debts := make(chan debt, 1<<12)
	paid := make(chan error, 1)
	go func() {
		var err error
		for d := range debts {
			if err == nil {
				err = c.AwaitMark(s.ctx, d.mark)
			}
			if err == nil {
				d.acknowledge()
			}
		}
		paid <- err
	}()

	var err error
	for err == nil {
		batches := s.take()
		if len(batches) == 0 {
			break
		}
		err = send(c, batches, debts)
	}
	close(debts)
	_ = c.Send() // after a failure, what came before it is still sent and acknowledged
	return cmp.Or(err, <-paid)
}

func send(c *client.Client, batches []batch, debts chan<- debt) error {
	for _, b := range batches {
		for i := range b.messages {
			if err := c.PublishWith(&b.messages[i], state.Origin{Accepted: b.arrived, Lasting: true}); err != nil {
				return err
			}
		}
		if b.acknowledge == nil {
			continue
		}
		if err := c.Send(); err != nil {
			return err
		}
		debts <- debt{c.Mark(), b.acknowledge}
	}
	return c.Send()
}
