package topictree

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"mqtk/internal/output"
)

// Row is a line of a drawn tree. It is valid until the tree changes.
type Row struct {
	Totals
	Lines  string // the lines of the tree that lead to it
	Name   string // its levels below the row above it
	More   int    // if not 0, it stands for so many branches that are folded away
	Branch bool   // its figures include topics below it
	// Own and Value are those of the topic with this very name, if there is one.
	Own   Totals
	Value []byte // see [Row.Text]
}

// branch is a node in a view, with those of its children that are shown.
type branch struct {
	*Node
	start   int     // where its own levels begin in path
	end     int     // where they end, which a limit on the depth may bring forward
	closed  bool    // the limit on the depth hides what lies below
	cost    int     // see [Tree.Busiest]
	waiting []*Node // the children that may yet be shown, busiest first
	shown   []*branch
}

// below returns the view of a child. depth limits the levels, unless it is 0.
func (b *branch) below(child *Node, depth int) *branch {
	view := &branch{Node: child, start: b.end + 1, end: len(child.path)}
	if depth > 0 {
		view.end, view.closed = endOfLevels(child.path, depth)
	}
	return view
}

// endOfLevels returns where the first levels of path end, and whether it has that many.
func endOfLevels(path string, levels int) (end int, reached bool) {
	for i := range len(path) {
		if path[i] == '/' {
			levels--
			if levels == 0 {
				return i, true
			}
		}
	}
	return len(path), levels == 1
}

func (t *Tree) top() *branch { return &branch{Node: &t.root, end: -1, cost: 1} }

func (b *branch) row() Row {
	r := Row{Totals: b.total, Name: b.path[b.start:b.end], Branch: len(b.children) > 0 || b.end < len(b.path)}
	if b.end == len(b.path) {
		r.Own = b.own
		r.Value = b.value
	}
	return r
}

// All returns every row, by name. Call [Tree.Sum] first.
func (t *Tree) All() []Row {
	top := t.top()
	top.openAll(0)
	return top.appendRows(nil, "", true)
}

func (b *branch) openAll(depth int) {
	for _, level := range slices.Sorted(maps.Keys(b.children)) {
		child := b.below(b.children[level], depth)
		b.shown = append(b.shown, child)
		if !child.closed {
			child.openAll(depth)
		}
	}
}

// Flat returns a row for each topic, by name, and with its whole name. With a
// depth, a branch at that level is one row. Call [Tree.Sum] first.
func (t *Tree) Flat(depth int) []Row {
	top := t.top()
	top.openAll(depth)
	return top.appendFlat(make([]Row, 0, t.topics))
}

func (b *branch) appendFlat(rows []Row) []Row {
	for _, child := range b.shown {
		r := child.row()
		r.Name = child.path[:child.end]
		if !child.closed {
			r.Totals = child.own
			r.Branch = false
		}
		if r.Topics > 0 {
			rows = append(rows, r)
		}
		rows = child.appendFlat(rows)
	}
	return rows
}

// Busiest returns at most limit rows, busiest first, with the rest folded. depth
// limits the levels, unless it is 0. Call [Tree.Sum] first.
//
// Rows go to the cheapest child first. A child costs more the further down it
// and its parents rank, so a big branch can hide neither its neighbours nor its inside.
func (t *Tree) Busiest(limit, depth int) []Row {
	const maxCost = 1 << 20
	top := t.top()
	room := limit - min(len(top.children), 1) // less the row for the folded rest
	if room < 0 {
		return nil
	}

	open := []*branch{top}
	for {
		parent := cheapest(open, room)
		if parent == nil {
			return top.appendRows(nil, "", true)
		}
		if parent.waiting == nil {
			parent.waiting = parent.busiestChildren(limit + 1)
		}

		child := parent.below(parent.waiting[len(parent.shown)], depth)
		child.cost = parent.costOfNext()
		if len(parent.children) > 1 {
			child.cost = min(2*child.cost, maxCost)
		}

		room -= parent.rowsForNext(parent == top)
		parent.shown = append(parent.shown, child)
		if !child.closed {
			open = append(open, child)
		}
	}
}

// cheapest returns the branch whose next child costs least, of those whose next
// child fits into room rows. The first of open is the top.
func cheapest(open []*branch, room int) (best *branch) {
	for i, b := range open {
		if len(b.shown) == len(b.children) || b.rowsForNext(i == 0) > room {
			continue
		}
		if best == nil || b.costOfNext() < best.costOfNext() {
			best = b
		}
	}
	return best
}

func (b *branch) costOfNext() int { return b.cost * (len(b.shown) + 1) }

// rowsForNext is how many rows it takes to show one more child. The first child
// also needs a row for the folded rest, except at the top, where that row is
// counted from the start. The last child replaces that row.
func (b *branch) rowsForNext(top bool) int {
	rows := 1
	if len(b.shown) == 0 && !top {
		rows++
	}
	if len(b.shown) == len(b.children)-1 {
		rows--
	}
	return rows
}

func (n *Node) busiestChildren(limit int) (best []*Node) {
	order := func(a, b *Node) int {
		if by := cmp.Or(cmp.Compare(b.total.Live, a.total.Live), cmp.Compare(b.total.Topics, a.total.Topics)); by != 0 {
			return by
		}
		return strings.Compare(a.path[len(n.path):], b.path[len(n.path):])
	}
	for _, child := range n.children {
		if len(best) < limit || order(child, best[limit-1]) < 0 {
			at, _ := slices.BinarySearchFunc(best, child, order)
			best = slices.Insert(best, at, child)
			best = best[:min(len(best), limit)]
		}
	}
	return best
}

// maxIndent is the most levels that are indented, so that depth cannot push the names out.
const maxIndent = 10

func (b *branch) appendRows(rows []Row, indent string, top bool) []Row {
	lines := func(last bool) (own, below string) {
		switch {
		case top:
			return "", ""
		case output.Columns(indent) >= 3*maxIndent:
			return indent + "⋮  ", indent
		case last:
			return indent + "└─ ", indent + "   "
		}
		return indent + "├─ ", indent + "│  "
	}

	rest := Row{Totals: b.total, More: len(b.children) - len(b.shown), Branch: true}
	rest.add(b.own, -1)
	for i, child := range b.shown {
		own, below := lines(rest.More == 0 && i == len(b.shown)-1)
		r := child.row()
		r.Lines = own
		rows = append(rows, r)
		if len(child.shown) > 0 {
			rows = child.appendRows(rows, below, false)
		}
		rest.add(child.total, -1)
	}
	if rest.More > 0 {
		rest.Lines, _ = lines(true)
		rows = append(rows, rest)
	}
	return rows
}
