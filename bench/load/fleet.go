package load

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

const (
	// maxParallel is how many clients connect or leave together; more would overflow a listen queue.
	maxParallel = 64
	// sessionExpiry is the expiry of a session, which thus goes away even if the process is killed.
	sessionExpiry = 3600
	// spareDescriptors are for the standard streams, look-ups and the report.
	spareDescriptors = 24
)

// member is one client of the run.
type member struct {
	opts      client.Options
	publisher *publisher // may be nil

	mayHaveSession bool // so the broker may hold a session for it
	finished       bool // closed, or counted as dropped
	client         *client.Client
}

// checkDescriptors fails before the run, where otherwise some connection would in the middle of it.
func (r *run) checkDescriptors(clients int) error {
	need := uint64(clients) + spareDescriptors
	if r.plan.Settings.Embedded {
		need += uint64(clients)
	}
	if limit, known := descriptorLimit(); known && limit < need {
		return exit.Usage.Errorf("%s need %d file descriptors, and the limit is %d", output.Count(clients, "connection"), need, limit).
			WithHint(fmt.Sprintf("raise it with ulimit -n %d, or split the run with --shard", need))
	}
	return nil
}

func (r *run) optionsFor(group, number int) client.Options {
	o, g := r.base, &r.plan.Groups[group]
	o.Connect.ClientID = fmt.Sprintf("%s%c%d", o.Connect.ClientID, 'a'+group%26, group/26*MaxStreams+number)
	if o.Policy.Reconnect = 0; g.Persistent || !o.Connect.Clean {
		expiry := o.Connect.Props.Number(packet.SessionExpiry, packet.NeverExpires)
		if expiry == packet.NeverExpires {
			expiry = sessionExpiry
		}
		o.Connect.Clean, o.Connect.Props = false, o.Connect.Props.Without(packet.SessionExpiry).WithNumber(packet.SessionExpiry, expiry)
	}
	return o
}

// createMembers makes this shard's clients, without connecting them.
func (r *run) createMembers() {
	firstStream := 0
	for i := range r.plan.Groups {
		g := &r.plan.Groups[i]
		publishers, shared := make([]*publisher, g.Clients), new(audience)
		for number := r.plan.Shard.Index; number < g.Clients; number += r.plan.Shard.Of {
			m := &member{opts: r.optionsFor(i, number)}
			if len(g.Filters) > 0 {
				r.subscribe(m, g, number, shared)
			}
			if g.Publish != nil {
				m.publisher = r.newPublisher(g, number, firstStream)
				m.opts.Confirmed, publishers[number] = r.confirmed, m.publisher
			}
			r.members = append(r.members, m)
		}
		r.publishers, firstStream = append(r.publishers, publishers), firstStream+g.Streams()
	}
}

func (r *run) newPublisher(g *Group, number, firstStream int) *publisher {
	p := &publisher{run: r, group: g, number: number, wake: make(chan struct{}, 1)}
	for s := number; s < g.Streams(); s += g.Clients {
		p.streams = append(p.streams, stream{id: int64(firstStream + s), topic: []byte(g.topicOf(s, r.plan.RunID)), index: g.topicIndex(s)})
	}
	return p
}

func (r *run) subscribe(m *member, g *Group, number int, shared *audience) {
	s, prefix := &subscriber{run: r, audience: shared}, "$share/"+r.plan.RunID+"-"+g.Name+"/"
	if !g.Shared {
		s.audience, prefix = new(audience), ""
	}
	if !g.Shared || number == r.plan.Shard.Index {
		r.audiences = append(r.audiences, ownAudience{s.audience, g.Shared})
	}
	for _, template := range g.Filters {
		filter := prefix + template.Text(Values{Run: r.plan.RunID, Group: g.Name, Client: number})
		m.opts.Subscriptions.Wanted = append(m.opts.Subscriptions.Wanted, state.Subscription{Subscription: packet.Subscription{Filter: filter, QoS: g.QoS}})
	}
	m.opts.Connect.Props = m.opts.Connect.Props.Without(packet.ReceiveMaximum).WithNumber(packet.ReceiveMaximum, math.MaxUint16)
	m.opts.Handler = s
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
	if workers.Wait(); first.Load() != nil {
		return *first.Load()
	}
	return nil
}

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

// firstLoss returns why a client has ended, if one has.
func (r *run) firstLoss() error {
	for _, m := range r.members {
		if m.hasEnded() {
			return m.client.Close()
		}
	}
	return nil
}

func (m *member) hasEnded() bool {
	if m.client == nil {
		return false
	}
	select {
	case <-m.client.Done():
		return true
	default:
		return false
	}
}

// countDrops counts the clients that have ended by themselves.
func (r *run) countDrops() {
	for _, m := range r.members {
		if !m.finished && m.hasEnded() {
			m.finished = true
			r.result.Dropped++
			r.countError(m.client.Close())
		}
	}
}

// closeAll closes them all at once, since with a broker that hangs, each takes its time.
func (r *run) closeAll(which func(*member) bool) {
	var closing sync.WaitGroup
	slots := make(chan struct{}, 16*maxParallel)
	for _, m := range r.members {
		if m.client != nil && !m.finished && which(m) {
			m.finished = true
			slots <- struct{}{}
			closing.Go(func() {
				_ = m.client.Close() // the ends that count were counted before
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

// maxErrorReasons bounds the errors of a report, whose text a broker can vary.
const maxErrorReasons = 20

func (r *run) countError(err error) {
	if err == nil {
		return
	}
	reason := err.Error()
	if rejected, ok := errors.AsType[*client.RejectedError](err); ok && rejected.Packet == packet.CONNACK {
		reason = "refused: " + rejected.Reason.Describe(packet.CONNACK)
	} else if lost, ok := errors.AsType[*client.LostError](err); ok {
		reason = "dropped: " + lost.Err.Error()
	} else if unreachable, ok := errors.AsType[*client.UnreachableError](err); ok {
		reason = "not reached: " + unreachable.Err.Error()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.result.Errors[reason] == 0 && len(r.result.Errors) >= maxErrorReasons {
		reason = "other"
	}
	r.result.Errors[reason]++
}
