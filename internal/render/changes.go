package render

import "hash/maphash"

// topicsInAGeneration bounds --changes. It remembers at least so many of the latest topics, and at most twice as many.
const topicsInAGeneration = 200_000

// lastValues has a hash of the last value on each topic, by a hash of that.
type lastValues struct {
	seed          maphash.Seed
	recent, older map[uint64]uint64
}

func newLastValues() *lastValues {
	return &lastValues{seed: maphash.MakeSeed(), recent: map[uint64]uint64{}}
}

// differs takes note of a value, and reports whether it is not the last one that is remembered.
func (l *lastValues) differs(topic, value []byte) bool {
	key := maphash.Bytes(l.seed, topic)
	last, known := l.recent[key]
	if !known {
		last, known = l.older[key]
		if len(l.recent) == topicsInAGeneration {
			l.older = l.recent
			l.recent = map[uint64]uint64{}
		}
	}
	sum := maphash.Bytes(l.seed, value)
	l.recent[key] = sum
	return !known || sum != last
}
