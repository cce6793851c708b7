package topic

import (
	"math/rand/v2"
	"strings"
	"testing"
)

func TestDisjointFiltersMatchEachTopicOnce(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	levels := func(choices ...string) string {
		picked := make([]string, 1+random.IntN(3))
		for i := range picked {
			picked[i] = choices[random.IntN(len(choices))]
		}
		return strings.Join(picked, "/")
	}
	for range 2000 {
		filters := make([]string, 1+random.IntN(4))
		for i := range filters {
			filters[i] = levels("a", "b", "$s", "+") + []string{"", "/#"}[random.IntN(2)]
		}
		disjoint := Disjoint(filters)
		for range 20 {
			name := []byte(levels("a", "b", "$s", "c"))
			matches := 0
			for _, filter := range disjoint {
				if MatchAny([]string{filter}, name) {
					matches++
				}
			}
			if matches > 1 || matches == 0 && MatchAny(filters, name) {
				t.Fatalf("%q became %q, of which %d match %s", filters, disjoint, matches, name)
			}
		}
	}
}
