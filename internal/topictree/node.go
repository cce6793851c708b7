package topictree

import (
	"cmp"
	"slices"
	"strings"
)

// Root is the node above all topics.
func (t *Tree) Root() *Node { return &t.root }

// Path is the node's whole name.
func (n *Node) Path() string { return n.path }

// Name is its levels below its parent.
func (n *Node) Name() string {
	if n.parent.parent == nil {
		return n.path
	}
	return n.path[len(n.parent.path)+1:]
}

// Parent is nil for the root. A node gets a new one when a fork appears above it.
func (n *Node) Parent() *Node { return n.parent }

// IsTopic tells a topic from a mere fork.
func (n *Node) IsTopic() bool { return n.own.Topics > 0 }

// Number counts the topics from 0, in the order in which they came.
func (n *Node) Number() int { return int(n.number) }

// Own is the figures of the topic with this very name.
func (n *Node) Own() Totals { return n.own }

// Total is the figures of its whole branch, as of the last [Tree.Sum].
func (n *Node) Total() Totals { return n.total }

// Value is the start of its last value.
func (n *Node) Value() (value []byte, cut bool) { return (&Row{Value: n.value}).Text() }

// Children returns them in no order. The slice is the tree's own.
func (n *Node) Children() []*Node { return n.ordered }

// ChildrenByName sorts only those that are new since its last call. The slice is the tree's own.
func (n *Node) ChildrenByName() []*Node {
	if int(n.sorted) == len(n.ordered) {
		return n.ordered
	}
	old, fresh := n.ordered[:n.sorted], n.ordered[n.sorted:]
	slices.SortFunc(fresh, byName)

	merged := make([]*Node, 0, len(n.ordered))
	for _, child := range fresh {
		before := countBefore(old, child, len(n.ordered)/len(fresh))
		merged = append(append(merged, old[:before]...), child)
		old = old[before:]
	}
	merged = append(merged, old...)
	n.ordered = merged
	n.sorted = int32(len(n.ordered))
	return n.ordered
}

// countBefore counts the sorted nodes that come before child, of which about so many are expected.
// Each comparison misses the cache, so the search keeps near that place.
func countBefore(sorted []*Node, child *Node, expected int) int {
	start := 0
	for step := expected; start < len(sorted); step *= 2 {
		part := sorted[start:min(start+step, len(sorted))]
		if byName(part[len(part)-1], child) >= 0 {
			within, _ := slices.BinarySearchFunc(part[:len(part)-1], child, byName)
			return start + within
		}
		start += len(part)
	}
	return start
}

// placeOf returns the index of a child in ordered.
func (n *Node) placeOf(child *Node) int {
	if n.ordered[child.place] == child {
		return int(child.place)
	}
	place, _ := slices.BinarySearchFunc(n.ordered[:n.sorted], child, byName)
	return place
}

func byName(a, b *Node) int { return CompareNames(a.level(), b.level()) }

// level is the first of its own levels, which a fork above it would share.
func (n *Node) level() string {
	level, _, _ := strings.Cut(n.Name(), "/")
	return level
}

// CompareNames orders numbers as numbers, so that dev2 comes before dev10.
func CompareNames(a, b string) int {
	same := 0
	for same < len(a) && same < len(b) && a[same] == b[same] {
		same++
	}
	start := same
	for start > 0 && isDigit(a[start-1]) {
		start--
	}
	x, y := leadingDigits(a[start:]), leadingDigits(b[start:])
	if x == "" || y == "" || x == y {
		return strings.Compare(a[same:], b[same:])
	}
	xValue, yValue := strings.TrimLeft(x, "0"), strings.TrimLeft(y, "0")
	return cmp.Or(cmp.Compare(len(xValue), len(yValue)), strings.Compare(xValue, yValue), cmp.Compare(len(x), len(y)))
}

func isDigit(c byte) bool { return c >= '0' && c <= '9' }

func leadingDigits(text string) string {
	end := 0
	for end < len(text) && isDigit(text[end]) {
		end++
	}
	return text[:end]
}
