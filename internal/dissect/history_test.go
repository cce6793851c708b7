package dissect

import (
	"strings"
	"testing"
)

func TestHistoryForgetsTheOldestID(t *testing.T) {
	t.Parallel()
	h := newHistory(2)
	for _, id := range strings.Split("abac", "") {
		h.swap(id, &visit{})
	}
	kept := ""
	for _, id := range strings.Split("abc", "") {
		if h.find(id) != nil {
			kept += id
		}
	}
	if kept != "ac" || h.order.Len() != 2 {
		t.Errorf("it keeps %q in %d places, want ac in 2", kept, h.order.Len())
	}
}
