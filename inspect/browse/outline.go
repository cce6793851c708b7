package browse

import (
	"math"
	"slices"
	"time"

	"mqtk/internal/topictree"
)

const (
	// A branch with up to so many topics is open until the user closes it.
	smallBranch = 12
	// resortEvery keeps the order by activity still enough to read.
	resortEvery = 2 * time.Second
)

// row is a line of the tree.
type row struct {
	node  *topictree.Node
	depth int32
	open  bool
}

// outline is the tree as it is unfolded, and the cursor in it. Its methods need the world's lock.
type outline struct {
	world  *world
	search search
	rows   []row
	cursor int
	// selected is the node under the cursor. It is nil until the user moves, and the cursor stays at the top.
	selected *topictree.Node
	chosen   map[*topictree.Node]bool // the branches that the user has opened or closed

	byActivity bool
	busiest    map[*topictree.Node][]*topictree.Node
	sortedAt   time.Time
}

// shape is what a key may change about the rows. Listing them is the costliest thing that a key can do.
type shape struct {
	search     string
	byActivity bool
	selected   *topictree.Node
	open       bool
}

func (o *outline) shape() shape {
	return shape{o.search.text, o.byActivity, o.selected, o.selected != nil && o.isOpen(o.selected)}
}

// current returns nil while there is no row.
func (o *outline) current() *topictree.Node {
	if len(o.rows) == 0 {
		return nil
	}
	return o.rows[o.cursor].node
}

// rebuild lists the rows anew, and keeps the cursor on its node if that is still shown.
func (o *outline) rebuild(now time.Time) {
	if now.Sub(o.sortedAt) >= resortEvery {
		o.busiest = map[*topictree.Node][]*topictree.Node{}
		o.sortedAt = now
	}
	for n := o.selected; n != nil && n.Parent() != nil; n = n.Parent() {
		o.chosen[n.Parent()] = true // a fork may have appeared above it
	}
	o.search.advance(o.world, searchedAtOnce)
	o.rows = o.rows[:0]
	o.addChildren(o.world.tree.Root(), 0)
	o.cursor = max(0, slices.IndexFunc(o.rows, func(r row) bool { return r.node == o.selected }))
}

func (o *outline) addChildren(parent *topictree.Node, depth int32) {
	searching := o.search.text != ""
	for _, n := range o.childrenOf(parent) {
		at := len(o.rows)
		open := len(n.Children()) > 0 && (searching || o.isOpen(n))
		o.rows = append(o.rows, row{n, depth, open})
		if open {
			o.addChildren(n, depth+1)
		}
		if searching && len(o.rows) == at+1 && !o.search.matches(o.world, n) {
			o.rows = o.rows[:at]
		}
	}
}

// isOpen opens a small branch, and one that is alone at the top.
func (o *outline) isOpen(n *topictree.Node) bool {
	if open, chosen := o.chosen[n]; chosen {
		return open
	}
	siblings := len(n.Parent().Children())
	return n.Total().Topics <= smallBranch && siblings <= smallBranch || siblings == 1 && n.Parent().Parent() == nil
}

func (o *outline) childrenOf(n *topictree.Node) []*topictree.Node {
	byName := n.ChildrenByName()
	if !o.byActivity || len(byName) < 2 {
		return byName
	}
	known := o.busiest[n]
	moved := slices.ContainsFunc(known, func(child *topictree.Node) bool { return child.Parent() != n })
	if len(known) == len(byName) && !moved {
		return known
	}

	// Plain numbers sort several times as fast as records: the rank is above, and the place by name below.
	keys := make([]uint64, len(byName))
	for place, child := range byName {
		keys[place] = uint64(o.rank(child))<<32 | uint64(place)
	}
	slices.Sort(keys)
	sorted := make([]*topictree.Node, len(byName))
	for i, key := range keys {
		sorted[i] = byName[uint32(key)]
	}
	o.busiest[n] = sorted
	return sorted
}

// rank is lowest for the highest rate. After all that have a rate come the
// still ones, as in a recording, by their number of messages.
func (o *outline) rank(n *topictree.Node) uint32 {
	total := n.Total()
	if rate := o.world.tree.RecentRate(total); rate >= stillRate {
		return math.MaxInt32 - math.Float32bits(float32(rate)) // the bits of a positive number rise with it
	}
	return math.MaxUint32 - uint32(min(total.Messages, math.MaxInt32))
}

func (o *outline) moveTo(index int) {
	o.cursor = max(0, min(index, len(o.rows)-1))
	o.selected = o.current()
}

// unfold opens the branch under the cursor, or steps into one that is open.
func (o *outline) unfold() {
	if n := o.current(); n != nil && o.rows[o.cursor].open {
		o.moveTo(o.cursor + 1)
	} else if n != nil && len(n.Children()) > 0 {
		o.setOpen(n, true)
	}
}

// fold closes the branch under the cursor, or else steps out to its parent.
func (o *outline) fold() {
	n := o.current()
	switch {
	case n == nil:
	case o.rows[o.cursor].open && o.search.text == "":
		o.setOpen(n, false)
	case n.Parent().Parent() != nil:
		o.selected = n.Parent()
	}
}

func (o *outline) toggle() {
	if n := o.current(); n != nil {
		o.setOpen(n, !o.rows[o.cursor].open)
	}
}

func (o *outline) setOpen(n *topictree.Node, open bool) {
	o.selected = n
	o.chosen[n] = open
}

// finishSearch is for a key whose result must not depend on how far the search has got.
func (o *outline) finishSearch() {
	if o.search.behind {
		o.search.advance(o.world, len(o.world.topics))
		o.rebuild(o.sortedAt)
	}
}

// goToMatch moves to the first topic that the search finds from a row on, around the end.
func (o *outline) goToMatch(from int) (found bool) {
	for i := range o.rows {
		at := (from + i) % len(o.rows)
		if o.search.matches(o.world, o.rows[at].node) {
			o.moveTo(at)
			return true
		}
	}
	return false
}
