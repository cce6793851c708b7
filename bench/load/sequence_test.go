package load

import (
	"math/rand/v2"
	"testing"
)

func TestTrackerAgreesWithASet(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 200 {
		var tr sequenceTracker
		seen := map[int64]bool{}
		for i := range int64(300) {
			seq := max(0, i+random.Int64N(40)-20)
			if got := tr.record(seq); got == seen[seq] {
				t.Fatalf("%d is new: %v, with the gaps %v", seq, got, tr.gaps)
			}
			seen[seq] = true
		}
	}
}

func TestTrackerStaysBoundedUnderHeavyLoss(t *testing.T) {
	var tr sequenceTracker
	for seq := int64(0); seq < 1_000_000; seq += 2 {
		tr.record(seq)
	}
	if len(tr.gaps) > maxGaps || !tr.record(999_997) {
		t.Errorf("%d gaps, or a recent one forgotten", len(tr.gaps))
	}
}
