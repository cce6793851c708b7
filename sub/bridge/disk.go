package bridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

// diskSpool is the outbox of the other end. The commit that lets a batch be acknowledged also queues it there.
type diskSpool struct {
	*bridge
	to       *end
	queue    *store.Queue
	closed   chan struct{}
	warnFull sync.Once
}

func newDiskSpool(b *bridge, from, to *end) *diskSpool {
	s := &diskSpool{bridge: b, to: to, queue: to.session.Queue(), closed: make(chan struct{})}
	from.session.Forward = s.queue
	return s
}

func (s *diskSpool) add(m *packet.Message) (full bool) { return s.queue.Stage(m) }

func (s *diskSpool) flush() error {
	const lookEvery = 20 * time.Millisecond
	for {
		size, err := s.to.session.SpoolSize()
		if err != nil || size < int64(s.maxSpool) {
			return err
		}
		s.warnFull.Do(func() {
			s.streams.Warn(s.to.name+": the spool has reached --max-spool, so messages are taken only as fast as they leave",
				"the other broker queues the rest, up to its own limit")
		})
		select {
		case <-time.After(lookEvery):
		case <-s.ending.Done():
			return context.Cause(s.ending)
		}
	}
}

func (s *diskSpool) reject(m *packet.Message, cause error) error { return s.setAside(m, 0, cause) }

func (s *diskSpool) setAside(m *packet.Message, key int64, cause error) error {
	if err := s.to.session.Reject(m, key); err != nil {
		return err
	}
	s.rejected.Add(1)
	s.warnOfAside(s.to, cause)
	return nil
}

func (b *bridge) warnOfAside(at *end, cause error) {
	b.streams.WarnCounted("aside", fmt.Sprintf("%s: %v; set aside in %s", at.name, cause, at.session.AsidePath()), "mqtk pub --json reads that file")
}

func (s *diskSpool) close() { close(s.closed) }

func (s *diskSpool) pump(c *client.Client) error {
	outbox := s.to.session.Outbox()
	publish := func(m *packet.Message, origin state.Origin) error {
		err := c.PublishWith(m, origin)
		if limit, ok := errors.AsType[*state.LimitError](err); ok && limit.Topic == string(m.Topic) && c.Send() == nil {
			s.spooled.Add(-1)
			return s.setAside(m, origin.Key, err)
		}
		return err
	}
	for last := false; ; {
		if err := cmp.Or(outbox.Visit(publish), c.Send()); err != nil || last {
			return err
		}
		select {
		case <-s.queue.Grown:
		case <-s.closed:
			last = true
		case <-c.Done():
			return c.Close()
		}
	}
}
