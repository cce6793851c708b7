package load

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
)

// connectAll returns once every client is connected and subscribed. The first
// goes alone, to fail fast and to find the protocol version for the rest.
func (r *run) connectAll(ctx context.Context) error {
	if len(r.members) == 0 {
		return nil
	}
	if err := r.connect(ctx, r.members[0]); err != nil {
		return err
	}
	return inParallel(len(r.members)-1, func(i int) error { return r.connect(ctx, r.members[i+1]) })
}

func (r *run) connect(ctx context.Context, m *member) (err error) {
	m.opts.Connect.Version = cmp.Or(packet.Version(r.version.Load()), m.opts.Connect.Version)
	m.client, err = client.Connect(ctx, m.opts)
	_, refused := errors.AsType[*client.RejectedError](err)
	m.mayHaveSession = !refused && (err == nil || r.connected.Load() > 0)
	if err != nil {
		return err
	}
	r.version.Store(uint32(m.client.Connection().Limits.Version))
	r.connected.Add(1)
	if m.publisher != nil {
		m.publisher.client = m.client
	}

	ctx, cancel := context.WithTimeoutCause(ctx, m.opts.Timeout, exit.Lost.Errorf("the broker sent no SUBACK within %v", m.opts.Timeout))
	defer cancel()
	if err := m.client.Flush(ctx); err != nil {
		return err
	}
	for _, s := range m.client.Subscriptions() {
		if s.Granted < s.QoS {
			r.warn(fmt.Sprintf("the broker granted the subscribers QoS %d, not %d", s.Granted, s.QoS))
		}
	}
	return nil
}

// closeAll closes the chosen clients in parallel, since each takes its time with a broker that hangs.
func (r *run) closeAll(which func(*member) bool) {
	var closing sync.WaitGroup
	slots := make(chan struct{}, 16*maxParallel)
	for _, m := range r.members {
		if m.client != nil && !m.finished && which(m) {
			m.finished = true
			slots <- struct{}{}
			closing.Go(func() {
				_ = m.client.Close() // countDrops has recorded the failures that matter
				<-slots
			})
		}
	}
	closing.Wait()
}

// disconnectAll disconnects every client, and removes the sessions that they made.
func (r *run) disconnectAll(ctx context.Context) {
	r.countDrops()
	r.closeAll(func(*member) bool { return true })
	err := inParallel(len(r.members), func(i int) error {
		if m := r.members[i]; m.mayHaveSession && !m.opts.Connect.Clean {
			return client.Discard(context.WithoutCancel(ctx), m.opts)
		}
		return nil
	})
	if err != nil {
		r.warn(fmt.Sprintf("could not remove the sessions of the client ids that start with %s: %v", r.base.Connect.ClientID, err))
	}
}

// inParallel calls do for each number below n, and starts no more after an error.
func inParallel(n int, do func(i int) error) error {
	var next atomic.Int64
	var first atomic.Pointer[error]
	var workers sync.WaitGroup
	for range min(n, maxParallel) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < int64(n) && first.Load() == nil; i = next.Add(1) - 1 {
				if err := do(int(i)); err != nil {
					first.CompareAndSwap(nil, &err)
				}
			}
		})
	}
	workers.Wait()
	if first.Load() != nil {
		return *first.Load()
	}
	return nil
}
