package result

import (
	"math/rand/v2"
	"testing"

	"github.com/HdrHistogram/hdrhistogram-go"
)

func TestTheLibraryReadsWhatWeEncode(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for round := range 40 {
		h := NewHistogram([]int{SecondDigits, RunDigits}[round%2])
		for range 1 + random.IntN(200) {
			h.Record(random.Int64N(2<<random.IntN(40)), 1+random.Int64N(1<<random.IntN(40)))
		}
		read, err := hdrhistogram.Decode([]byte(h.encode()))
		if err != nil || !read.Equals(h.hdr) {
			t.Fatalf("round %d: it reads another histogram (%v)", round, err)
		}
	}
}
