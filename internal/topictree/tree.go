// Package topictree gathers topics into a tree of bounded size, and draws it.
package topictree

import (
	"bytes"
	"math"
	"strings"
	"time"

	"mqtk/internal/packet"
)

const (
	// MaxTopics and MaxNameBytes bound a tree. Messages on further topics are only counted.
	MaxTopics    = 200_000
	MaxNameBytes = 32 << 20
	// ValueBytes is how much of a value is shown.
	ValueBytes = 128
	// halfLife is how quickly the recent rate forgets.
	halfLife = 3 * time.Second
)

// Totals are the figures of a topic, or their sums over a branch.
type Totals struct {
	Topics   int
	Retained int     // topics that came with a retained message, and were not cleared since
	Messages int64   // the retained ones included
	Live     int64   // the messages that were not sent as retained ones
	Size     int64   // of the last payload
	recent   float64 // the live messages, each fading with its age
}

func (t *Totals) add(other Totals, sign int) {
	t.Topics += sign * other.Topics
	t.Retained += sign * other.Retained
	t.Messages += int64(sign) * other.Messages
	t.Live += int64(sign) * other.Live
	t.Size += int64(sign) * other.Size
	t.recent += float64(sign) * other.recent
}

// Node is a topic, a fork, or both. Levels that are neither have no node, so
// there are at most two nodes for each topic, however deep it is.
type Node struct {
	path     string
	children map[string]*Node // by their first level below path
	parent   *Node
	ordered  []*Node // the same children; the first of them by name
	sorted   int32   // how many those are
	place    int32   // in the parent's ordered, until that is sorted
	number   int32   // see [Node.Number]
	own      Totals
	total    Totals // as of the last sum
	value    []byte // up to one byte more than is shown, which tells that it was cut
}

// Tree is the topics seen so far. The zero value is empty.
type Tree struct {
	// Untracked is the messages on topics for which there was no room.
	Untracked Totals

	root              Node
	topics, nameBytes int
	recentSeconds     float64
}

// Add counts a message, and keeps the start of its payload.
func (t *Tree) Add(m *packet.Message) { t.AddWithValue(m, m.Payload) }

// AddWithValue counts a message, and keeps the start of a value to show in place of its payload.
func (t *Tree) AddWithValue(m *packet.Message, value []byte) { t.Track(m, value, !m.Retain) }

// Track is [Tree.AddWithValue] for a subscription on which a live message may have the retain flag too.
// It returns the topic's node, or nil if there is no room for it.
func (t *Tree) Track(m *packet.Message, value []byte, live bool) *Node {
	totals := &t.Untracked
	known := t.topics
	n := t.find(m.Topic)
	if n != nil {
		if t.topics > known {
			n.number = int32(known)
		}
		n.setLast(m, value)
		totals = &n.own
	}

	totals.Messages++
	if live {
		totals.Live++
		totals.recent++
	}
	return n
}

func (n *Node) setLast(m *packet.Message, value []byte) {
	n.own.Size = int64(len(m.Payload))
	n.value = append(n.value[:0], value[:min(len(value), ValueBytes+1)]...)
	if len(m.Payload) == 0 {
		n.own.Retained = 0
	} else if m.Retain {
		n.own.Retained = 1
	}
}

// find returns the node of a topic, which it adds if need be, or nil if there is no room.
func (t *Tree) find(name []byte) *Node {
	parent := &t.root
	start := 0 // where the levels below parent begin in name
	for {
		level, _, _ := bytes.Cut(name[start:], []byte{'/'})
		child := parent.children[string(level)]
		if child == nil {
			if !t.reserve(name) {
				return nil
			}
			return parent.adopt(newTopic(name), start)
		}

		shared := sharedLevels(child.path, name, start+len(level))
		switch {
		case shared == len(child.path) && shared < len(name): // the topic lies below child
			parent = child
			start = shared + 1
		case shared == len(child.path) && child.own.Topics > 0: // the topic is child
			return child
		case !t.reserve(name):
			return nil
		default:
			return parent.insertAt(child, name, start, shared)
		}
	}
}

// reserve counts one more topic, if there is room for it.
func (t *Tree) reserve(name []byte) bool {
	if t.topics == MaxTopics || t.nameBytes+len(name) > MaxNameBytes {
		return false
	}
	t.topics++
	t.nameBytes += len(name)
	return true
}

func newTopic(name []byte) *Node { return &Node{path: string(name), own: Totals{Topics: 1}} }

// insertAt adds a topic that shares its first bytes with a child of n, whose own levels begin at start.
func (n *Node) insertAt(child *Node, name []byte, start, shared int) *Node {
	fork := child
	if shared < len(child.path) {
		fork = &Node{path: child.path[:shared]}
		n.adopt(fork, start)
		fork.adopt(child, shared+1)
	}

	if shared < len(name) {
		return fork.adopt(newTopic(name), shared+1)
	}
	fork.own.Topics = 1
	return fork
}

// sharedLevels returns the length of the whole levels with which both begin. It is at least known.
func sharedLevels(path string, name []byte, known int) int {
	for i := known; ; i++ {
		if (i == len(path) || path[i] == '/') && (i == len(name) || name[i] == '/') {
			known = i
		}
		if i == len(path) || i == len(name) || path[i] != name[i] {
			return known
		}
	}
}

// adopt makes child, whose own levels begin at start, a child of n.
func (n *Node) adopt(child *Node, start int) *Node {
	if n.children == nil {
		n.children = map[string]*Node{}
	}
	level, _, _ := strings.Cut(child.path[start:], "/")
	child.parent = n
	if replaced := n.children[level]; replaced != nil {
		child.place = int32(n.placeOf(replaced))
		n.ordered[child.place] = child
	} else {
		child.place = int32(len(n.ordered))
		n.ordered = append(n.ordered, child)
	}
	n.children[level] = child
	return child
}

// Sum brings the branches' figures up to date, and returns those of the whole
// tree. passed is the time since the last call, by which recent rates fade.
func (t *Tree) Sum(passed time.Duration) Totals {
	fade := math.Exp2(-passed.Seconds() / halfLife.Seconds())
	t.recentSeconds = (t.recentSeconds + passed.Seconds()) * fade
	t.Untracked.recent *= fade
	t.root.sum(fade)
	all := t.root.total
	all.add(t.Untracked, 1)
	return all
}

func (n *Node) sum(fade float64) {
	n.own.recent *= fade
	n.total = n.own
	for _, child := range n.ordered {
		child.sum(fade)
		n.total.add(child.total, 1)
	}
}

// RecentRate is the live messages a second, over the last few seconds before [Tree.Sum].
func (t *Tree) RecentRate(of Totals) float64 {
	if t.recentSeconds == 0 {
		return 0
	}
	return max(of.recent, 0) / t.recentSeconds
}
