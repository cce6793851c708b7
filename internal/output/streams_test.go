package output

import (
	"strings"
	"testing"
)

func TestAnEventIsOneLineInALog(t *testing.T) {
	for terminal, want := range map[bool]string{
		false: "mqtk: warning: a\\nb (hint: c)\n",
		true:  "mqtk: warning: a\\nb\nhint: c\n",
	} {
		var log strings.Builder
		(&Streams{Err: Stream{Writer: &log, Terminal: terminal}}).Warn("a\nb", "c")
		if log.String() != want {
			t.Errorf("got %q, want %q", log.String(), want)
		}
	}
}
