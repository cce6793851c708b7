package load

import (
	"fmt"
	"math"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

const (
	// maxParallel is how many clients connect or leave together; more would overflow a listen queue.
	maxParallel = 64
	// sessionExpiry, in seconds, makes a session go away even if the process is killed.
	sessionExpiry = 3600
	// spareDescriptors are for the standard streams, look-ups and the report.
	spareDescriptors = 24
)

// member is one client of the run.
type member struct {
	opts      client.Options
	publisher *publisher // may be nil

	mayHaveSession bool // the broker may have accepted its CONNECT
	finished       bool // closed, or counted as dropped
	client         *client.Client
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

func (r *run) optionsFor(group, number int) client.Options {
	o, g := r.base, &r.plan.Groups[group]
	// A letter names the group. After z the letters start again, with higher numbers.
	o.Connect.ClientID = fmt.Sprintf("%s%c%d", o.Connect.ClientID, 'a'+group%26, group/26*MaxStreams+number)
	o.Policy.Reconnect = 0
	o.Policy.Quota = 0 // a refusal is a result
	if g.Persistent || !o.Connect.Clean {
		expiry := o.Connect.Props.Number(packet.SessionExpiry, packet.NeverExpires)
		if expiry == packet.NeverExpires {
			expiry = sessionExpiry
		}
		o.Connect.Clean = false
		o.Connect.Props = o.Connect.Props.Without(packet.SessionExpiry).WithNumber(packet.SessionExpiry, expiry)
	}
	return o
}

// createMembers makes this shard's clients, without connecting them.
func (r *run) createMembers() {
	firstStream := 0
	for i := range r.plan.Groups {
		g := &r.plan.Groups[i]
		publishers := make([]*publisher, g.Clients)
		shared := new(audience)
		for number := r.plan.Shard.Index; number < g.Clients; number += r.plan.Shard.Of {
			m := &member{opts: r.optionsFor(i, number)}
			if len(g.Filters) > 0 {
				r.subscribe(m, g, number, shared)
			}
			if g.Publish != nil {
				m.publisher = r.newPublisher(g, number, firstStream)
				m.opts.Confirmed = r.confirmed
				publishers[number] = m.publisher
			}
			r.members = append(r.members, m)
		}
		r.publishers = append(r.publishers, publishers)
		firstStream += g.Streams()
	}
}

// newPublisher gives a client its streams. firstStream is the id of its group's first one.
func (r *run) newPublisher(g *Group, number, firstStream int) *publisher {
	p := &publisher{run: r, group: g, number: number, wake: make(chan struct{}, 1)}
	for s := number; s < g.Streams(); s += g.Clients {
		p.streams = append(p.streams, stream{
			id:    int64(firstStream + s),
			topic: []byte(g.topicOf(s, r.plan.RunID)),
			index: g.topicIndex(s),
		})
	}
	return p
}

// subscribe makes a member a subscriber. shared is the audience of its group, if that shares.
func (r *run) subscribe(m *member, g *Group, number int, shared *audience) {
	s := &subscriber{run: r, audience: new(audience)}
	prefix := ""
	if g.Shared {
		s.audience = shared
		prefix = "$share/" + r.plan.RunID + "-" + g.Name + "/"
	}
	firstOfGroup := number == r.plan.Shard.Index
	if !g.Shared || firstOfGroup {
		r.audiences = append(r.audiences, ownAudience{s.audience, g.Shared})
	}

	for _, template := range g.Filters {
		filter := prefix + template.Text(Values{Run: r.plan.RunID, Group: g.Name, Client: number})
		wanted := state.Subscription{Subscription: packet.Subscription{Filter: filter, QoS: g.QoS}}
		m.opts.Subscriptions.Wanted = append(m.opts.Subscriptions.Wanted, wanted)
	}
	m.opts.Connect.Props = m.opts.Connect.Props.Without(packet.ReceiveMaximum).WithNumber(packet.ReceiveMaximum, math.MaxUint16)
	m.opts.Handler = s
}
