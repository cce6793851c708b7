package bench

import "testing"

func TestSearchEndsNearTheHighestRate(t *testing.T) {
	for _, highest := range []float64{0, 1, 7, 999, 1000, 1001, 123_456, 9e6} {
		var good, bad float64
		steps := 0
		for rate, more := 1000.0, true; more; rate, more = nextRate(good, bad) {
			steps++
			if rate <= highest {
				good = rate
			} else {
				bad = rate
			}
		}
		if good > highest || good < highest*(1-precision) && highest-good > 1 || steps > 20 {
			t.Errorf("the highest is %v, and %d steps found %v", highest, steps, good)
		}
	}
}
