package load

import (
	"context"
	"fmt"
	"sync"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
)

// patiencePerTopic allows for removing retained messages through a slow link.
const patiencePerTopic = 20 * time.Millisecond

// closeAll closes the chosen clients in parallel, since each takes its time with a broker that hangs.
func (r *run) closeAll(which func(*member) bool) {
	var closing sync.WaitGroup
	slots := make(chan struct{}, 4*maxParallel)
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

// disconnectAll disconnects every client, and removes the sessions and the retained messages that they made.
func (r *run) disconnectAll(ctx context.Context) {
	r.countDrops()
	r.closeAll(func(*member) bool { return true })
	ctx = context.WithoutCancel(ctx)
	err := inParallel(len(r.members), func(i int) error {
		m := r.members[i]
		if topics := r.retainedBy(m); len(topics) > 0 {
			return r.blame(m, r.removeRetained(ctx, m, topics))
		}
		if m.mayHaveSession && !r.isClean(m.group) {
			return r.blame(m, client.Discard(ctx, r.loginOf(m)))
		}
		return nil
	})
	if err != nil {
		r.warn(fmt.Sprintf("could not remove all sessions and retained messages of the run, whose made-up client ids start with %s: %v", r.base.Connect.ClientID, err))
	}
}

// retainedBy returns the topics on which a member may have left a retained message.
func (r *run) retainedBy(m *member) (topics [][]byte) {
	if m.client == nil {
		return nil
	}
	if m.publisher != nil && m.group.Publish.Retain {
		for _, s := range m.publisher.streams {
			if s.used {
				topics = append(topics, s.topic)
			}
		}
	}
	hasDropped := m.client.Connection().Again || r.meter.isAway(&m.presence) || m.client.Close() != nil
	if will := r.willOf(m); will != nil && will.Retain && hasDropped {
		topics = append(topics, will.Topic)
	}
	return topics
}

// removeRetained logs in as the member, since the broker may let nobody else
// write to its topics. The clean start also removes its session.
func (r *run) removeRetained(ctx context.Context, m *member, topics [][]byte) error {
	o := r.loginOf(m)
	o.Connect.Clean = true
	o.Connect.Will = nil
	o.Connect.Props = o.Connect.Props.Without(packet.SessionExpiry)
	o.Farewell = nil
	o.Policy.Reconnect = 0
	o.Lower = true
	c, err := client.Connect(ctx, o)
	if err != nil {
		return err
	}

	patience := o.Timeout + time.Duration(len(topics))*patiencePerTopic
	ctx, cancel := context.WithTimeoutCause(ctx, patience, exit.Lost.Errorf("the broker took longer than %v", patience))
	defer cancel()
	return c.PublishFrom(ctx, func() error {
		for _, name := range topics {
			if err := c.Publish(&packet.Message{Topic: name, QoS: 1, Retain: true}); err != nil {
				return err
			}
		}
		return nil
	})
}
