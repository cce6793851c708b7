package state

import (
	"iter"
	"math"
	"math/bits"
)

// IDSet is a set of packet ids. The zero value is empty, and takes no room.
type IDSet struct {
	words *[(math.MaxUint16 + 1) / 64]uint64
	count int
}

// Has reports whether id is in the set.
func (s *IDSet) Has(id uint16) bool { return s.words != nil && s.words[id/64]&(1<<(id%64)) != 0 }

// Len is the number of ids.
func (s *IDSet) Len() int { return s.count }

// Add puts id in the set.
func (s *IDSet) Add(id uint16) {
	if s.words == nil {
		s.words = new([(math.MaxUint16 + 1) / 64]uint64)
	}
	if !s.Has(id) {
		s.words[id/64] |= 1 << (id % 64)
		s.count++
	}
}

func (s *IDSet) remove(id uint16) bool {
	had := s.Has(id)
	if had {
		s.words[id/64] &^= 1 << (id % 64)
		s.count--
	}
	return had
}

// All yields the ids in rising order.
func (s *IDSet) All() iter.Seq[uint16] {
	return func(yield func(uint16) bool) {
		for i := 0; s.words != nil && i < len(s.words); i++ {
			for word := s.words[i]; word != 0; word &= word - 1 {
				if !yield(uint16(i*64 + bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}
