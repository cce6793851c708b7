package connect

import "testing"

func TestAHintNamesTheFlagsOfItsOwnEnd(t *testing.T) {
	t.Parallel()
	const want = "check --to and --to-port, raise --to-max-packet, or add --to-lenient; --jq stays"
	if got := Destination.Respell("check -h and -p, raise --max-packet, or add --lenient; --jq stays"); got != want {
		t.Errorf("got %q", got)
	}
}
