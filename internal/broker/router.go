package broker

import (
	"bytes"
	"strings"

	"mqtk/internal/packet"
	"mqtk/internal/topic"
)

type subscription struct {
	packet.Subscription
	session *session
	id      uint32 // 0 for none
	index   int    // in its group
}

func (sub *subscription) hides(publisher string) bool {
	return sub.NoLocal && sub.session.id == publisher
}

// widen adds what sub asks for to the options of a copy of m.
func (o *options) widen(sub *subscription, m *packet.Message) {
	o.qos = max(o.qos, min(sub.QoS, m.QoS))
	o.retain = o.retain || m.Retain && sub.RetainAsPublished
	if sub.id != 0 {
		o.ids = o.ids.WithNumber(packet.SubscriptionID, sub.id)
	}
}

// group is the subscriptions with one filter and one share name.
type group struct {
	name    string // "" when not shared
	members []*subscription
	turn    int
}

// pick takes turns among the members of a shared group. It passes over those
// that are crowded or away while there is a better one.
func (g *group) pick() *subscription {
	best := (g.turn + 1) % len(g.members)
	for range g.members {
		g.turn = (g.turn + 1) % len(g.members)
		s, rival := g.members[g.turn].session, g.members[best].session
		if s.conn != nil && !s.crowded() {
			return g.members[g.turn]
		}
		if s.conn != nil && (rival.conn == nil || s.movedAt.After(rival.movedAt)) {
			best = g.turn
		}
	}
	g.turn = best
	return g.members[best]
}

// node is one level of the tree of filters.
type node struct {
	parent   *node
	level    string
	children map[string]*node
	groups   []*group
}

// target is a session that is to get a copy of a message.
type target struct {
	session *session
	options
}

// router finds the subscriptions for a topic without looking at the others.
type router struct {
	root    node
	matches uint64
	targets []target
}

// place returns where a filter's subscriptions are kept, which it creates if it must.
func (r *router) place(filter string) (n *node, groupIndex int) {
	name, filter, _ := topic.Shared(filter)
	n = &r.root
	for level := range strings.SplitSeq(filter, "/") {
		if n.children == nil {
			n.children = map[string]*node{}
		}
		if n.children[level] == nil {
			n.children[level] = &node{parent: n, level: level}
		}
		n = n.children[level]
	}
	for i, g := range n.groups {
		if g.name == name {
			return n, i
		}
	}
	n.groups = append(n.groups, &group{name: name})
	return n, len(n.groups) - 1
}

func (r *router) add(sub *subscription) {
	n, i := r.place(sub.Filter)
	g := n.groups[i]
	sub.index = len(g.members)
	g.members = append(g.members, sub)
}

func (r *router) remove(sub *subscription) {
	n, i := r.place(sub.Filter)
	g := n.groups[i]
	g.members[len(g.members)-1].index = sub.index
	g.members = swapOut(g.members, sub.index)
	if len(g.members) == 0 {
		n.groups = swapOut(n.groups, i)
	}
	for ; n.parent != nil && len(n.groups) == 0 && len(n.children) == 0; n = n.parent {
		delete(n.parent.children, n.level)
	}
}

// swapOut removes list[i] by moving the last element there.
func swapOut[T any](list []*T, i int) []*T {
	last := len(list) - 1
	list[i], list[last] = list[last], nil
	return list[:last]
}

// match returns one target for each session with filters that select m, and one
// for each shared group. The result is valid until the next call.
func (r *router) match(m *packet.Message, publisher string) []target {
	r.matches++
	clear(r.targets)
	r.targets = r.targets[:0]
	r.walk(&r.root, m.Topic, true, m, publisher)
	return r.targets
}

// walk matches rest, if the topic has more levels, against the filters below n.
func (r *router) walk(n *node, rest []byte, more bool, m *packet.Message, publisher string) {
	if n == nil {
		return
	}
	wildcards := n != &r.root || rest[0] != '$' // [MQTT-4.7.2-1]
	if all := n.children["#"]; all != nil && wildcards {
		r.collect(all, m, publisher)
	}
	if !more {
		r.collect(n, m, publisher)
		return
	}
	level, rest, more := bytes.Cut(rest, []byte{'/'})
	r.walk(n.children[string(level)], rest, more, m, publisher)
	if wildcards {
		r.walk(n.children["+"], rest, more, m, publisher)
	}
}

func (r *router) collect(n *node, m *packet.Message, publisher string) {
	for _, g := range n.groups {
		if g.name != "" {
			sub := g.pick()
			r.targets = append(r.targets, target{session: sub.session})
			r.targets[len(r.targets)-1].widen(sub, m)
			continue
		}
		for _, sub := range g.members {
			if sub.hides(publisher) {
				continue
			}
			s := sub.session
			if s.matchedIn != r.matches {
				s.matchedIn, s.targetIndex = r.matches, len(r.targets)
				r.targets = append(r.targets, target{session: s})
			}
			r.targets[s.targetIndex].widen(sub, m)
		}
	}
}
