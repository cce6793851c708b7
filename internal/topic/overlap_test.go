package topic_test

import (
	"strings"
	"testing"

	"mqtk/internal/topic"
)

func TestOverlap(t *testing.T) {
	for pair, want := range map[string]bool{
		"a/# a/b": true, "a/# a": true, "a/+ +/b": true, "# a/b/c": true, "a/+/# a/b": true, "$SYS/# $SYS/+": true,
		"a/+ a": false, "a/+ a/b/c": false, "a/# b/#": false, "# $SYS/#": false, "$share/g/a/# a/#": false,
	} {
		a, b, _ := strings.Cut(pair, " ")
		if topic.Overlap(a, b) != want || topic.Overlap(b, a) != want {
			t.Errorf("%s: want %v", pair, want)
		}
	}
}
