package textfile

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestReadyGivesTheLinesThatNextWould(t *testing.T) {
	t.Parallel()
	pieces := []string{"a", "line", "a longer line", "\n", "\n", "\n", "\r\n", "\r", markUTF8, "\x00", "é", "\xFF\xFEa\x00b\x00c\x00"}
	random := rand.New(rand.NewPCG(1, 2))
	taken := 0
	for range 2000 {
		text := "first\n"
		for range 20 {
			text += pieces[random.IntN(len(pieces))]
		}
		options := LineOptions{Verbatim: random.IntN(2) == 0, MaxLine: random.IntN(2) * 20}
		read := func(room int) (got []string) {
			lines := NewLines(strings.NewReader(text), options)
			for {
				line, err := lines.Next()
				if err != nil {
					return append(got, fmt.Sprint(err, " at ", lines.Number()))
				}
				got = append(got, string(line))
				for _, line := range lines.Ready(make([][]byte, room), 15) {
					got = append(got, string(line))
					taken++
				}
			}
		}
		if got, want := read(3), read(0); !slices.Equal(got, want) {
			t.Fatalf("%q under %+v gave %q, want %q", text, options, got, want)
		}
	}
	if taken < 500 {
		t.Errorf("Ready gave only %d lines", taken)
	}
}
