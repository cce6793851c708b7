package load

import (
	"crypto/tls"
	"fmt"
	"sync/atomic"

	"mqtk/bench/credentials"
	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
)

const (
	// maxParallel is how many clients connect or leave together; more would overflow a listen queue.
	maxParallel = 64
	// spareDescriptors are for the standard streams, look-ups and the report.
	spareDescriptors = 24
)

// member is one client of the run.
type member struct {
	group       *Group
	groupIndex  int
	number      int              // within its group
	publisher   *publisher       // may be nil
	subscriber  *subscriber      // may be nil
	certificate *tls.Certificate // may be nil

	client         *client.Client
	joined         atomic.Bool // client is set, and any goroutine may read it
	mayHaveSession bool        // the broker may have accepted its CONNECT
	refused        bool        // it has answered that with a refusal
	finished       bool        // closed, or counted as dropped
	presence       presence    // under the meter's lock
}

// checkDescriptors fails before the run if a connection would otherwise fail in the middle of it.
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

// createMembers makes this shard's clients, without connecting them.
func (r *run) createMembers() error {
	firstStream := 0
	for i := range r.plan.Groups {
		g := &r.plan.Groups[i]
		members := make([]*member, g.Clients)
		shared := new(audience)
		for number := r.plan.Shard.Index; number < g.Clients; number += r.plan.Shard.Of {
			m := &member{group: g, groupIndex: i, number: number}
			if len(g.Filters) > 0 {
				m.subscriber = r.newSubscriber(g, number, shared)
			}
			if g.Publish != nil {
				m.publisher = r.newPublisher(m, firstStream)
			}
			if err := r.loadCertificate(m); err != nil {
				return err
			}
			members[number] = m
			r.members = append(r.members, m)
		}
		r.byGroup = append(r.byGroup, members)
		firstStream += g.Streams()
	}
	return nil
}

func (r *run) loadCertificate(m *member) (err error) {
	rows := m.group.Credentials
	if certFile := rows.File(m.number, credentials.Cert); certFile != "" {
		m.certificate, err = r.plan.Certificate(certFile, rows.File(m.number, credentials.Key))
	}
	if err != nil {
		return fmt.Errorf("%s: %w", rows.Place(m.number), err)
	}
	return nil
}

// newPublisher gives a client its streams. firstStream is the id of its group's first one.
func (r *run) newPublisher(m *member, firstStream int) *publisher {
	g := m.group
	p := &publisher{member: m, run: r}
	for s := m.number; s < g.Streams(); s += g.Clients {
		p.streams = append(p.streams, stream{
			id:    int64(firstStream + s),
			topic: []byte(g.topicOf(s, r.plan.RunID)),
			index: g.topicIndex(s),
		})
	}
	return p
}

// newSubscriber is given the audience of its group, for the case that the group shares.
func (r *run) newSubscriber(g *Group, number int, shared *audience) *subscriber {
	s := &subscriber{run: r, audience: shared}
	if !g.Shared {
		s.audience = new(audience)
	}
	firstOfGroup := number == r.plan.Shard.Index
	if !g.Shared || firstOfGroup {
		r.audiences = append(r.audiences, ownAudience{s.audience, g.Shared})
	}
	return s
}
