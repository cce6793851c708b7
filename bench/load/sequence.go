package load

import (
	"slices"
	"sort"
)

// maxGaps bounds a stream's memory under heavy loss. Beyond it the oldest gaps
// are given up, and a message that then arrives for one counts as a duplicate.
const maxGaps = 4096

// sequenceTracker records which sequence numbers of one stream have arrived.
type sequenceTracker struct {
	next int64 // every lower number has arrived, except those in gaps
	gaps []gap // in order
}

// gap is a range of missing numbers. It includes from, but not to.
type gap struct{ from, to int64 }

// record notes that seq has arrived, and reports whether it is new.
func (t *sequenceTracker) record(seq int64) bool {
	if seq >= t.next {
		if seq > t.next {
			t.insert(len(t.gaps), gap{t.next, seq})
		}
		t.next = seq + 1
		return true
	}
	i := sort.Search(len(t.gaps), func(i int) bool { return t.gaps[i].to > seq })
	if i == len(t.gaps) || t.gaps[i].from > seq {
		return false
	}
	switch g := &t.gaps[i]; {
	case g.to-g.from == 1:
		t.gaps = slices.Delete(t.gaps, i, i+1)
	case seq == g.from:
		g.from++
	case seq == g.to-1:
		g.to--
	default:
		rest := gap{seq + 1, g.to}
		g.to = seq
		t.insert(i+1, rest)
	}
	return true
}

func (t *sequenceTracker) insert(i int, g gap) {
	t.gaps = slices.Insert(t.gaps, i, g)
	if len(t.gaps) > maxGaps {
		t.gaps = slices.Delete(t.gaps, 0, maxGaps/4)
	}
}

// perStream is a value for each stream that has been seen.
type perStream[T any] struct {
	all        map[int64]*T
	last       *T // saves the look-up when several messages of one stream come in a row
	lastStream int64
}

func (p *perStream[T]) of(stream int64) *T {
	if p.last != nil && p.lastStream == stream {
		return p.last
	}
	value := p.all[stream]
	if value == nil {
		if p.all == nil {
			p.all = map[int64]*T{}
		}
		value = new(T)
		p.all[stream] = value
	}
	p.last, p.lastStream = value, stream
	return value
}
