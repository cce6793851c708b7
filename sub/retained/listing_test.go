package retained

import (
	"strconv"
	"testing"

	"mqtk/internal/packet"
)

var everything = []string{"#"}

// give hands the listing the retained messages with the numbers from 1 to last.
func give(t *testing.T, l *listing, last int) {
	t.Helper()
	for n := 1; n <= last; n++ {
		if _, err := l.take(&packet.Message{Topic: []byte(strconv.Itoa(n)), Payload: make([]byte, 4000), Retain: true}); err != nil {
			t.Fatal(err)
		}
	}
}

func wantOver(t *testing.T, l *listing, want bool) {
	t.Helper()
	round := l.round.number
	if over := l.endRound(everything, false); over != want {
		t.Fatalf("round %d: over is %v", round, over)
	}
}

func TestASmallSetTakesOneRound(t *testing.T) {
	l := newListing()
	give(t, l, safeCount-1)
	wantOver(t, l, true)
}

func TestALargeSetIsAskedForUntilARoundConfirmsIt(t *testing.T) {
	l := newListing()
	defer l.close()
	give(t, l, 400)
	wantOver(t, l, false)

	give(t, l, 400) // cut off at the same point, so the sentinel is missing
	wantOver(t, l, false)

	give(t, l, 500) // whole, but with topics that are new
	give(t, l, 1)
	wantOver(t, l, false)

	give(t, l, 500)
	give(t, l, 1)
	wantOver(t, l, true)

	next := 1
	err := l.spool.each(func(m *packet.Message) error {
		if string(m.Topic) != strconv.Itoa(next) {
			t.Fatalf("message %d is on %s", next, m.Topic)
		}
		next++
		return nil
	})
	if err != nil || next != 501 || l.doubtful {
		t.Errorf("%v after %d messages; doubtful is %v", err, next-1, l.doubtful)
	}
}

func TestASetThatIsAlwaysCutOffStaysDoubtful(t *testing.T) {
	l := newListing()
	defer l.close()
	for round := 1; round <= mostRounds; round++ {
		give(t, l, 200)
		wantOver(t, l, round == mostRounds)
	}
	if !l.doubtful {
		t.Error("the listing is taken for complete")
	}
}
