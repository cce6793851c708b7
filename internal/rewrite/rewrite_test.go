package rewrite

import (
	"testing"

	"mqtk/internal/packet"
)

func TestFilters(t *testing.T) {
	for _, c := range []struct {
		Prefixes
		filter, want string
		exact        bool
	}{
		{Prefixes{}, "$share/g/a/#", "a/#", true},
		{Prefixes{Add: "s/"}, "a/+", "s/a/+", true},
		{Prefixes{Strip: "a/", Add: "s/"}, "a/+/t", "s/+/t", true},
		{Prefixes{Strip: "a/", Add: "s/"}, "b/#", "s/b/#", true},
		{Prefixes{Strip: "a/", Add: "s/"}, "+/t", "s/#", false},
		{Prefixes{Add: "s/x-"}, "#", "s/#", false},
	} {
		got, exact := c.Filters([]string{c.filter})
		if got[0] != c.want || exact != c.exact {
			t.Errorf("%+v gave %q, exact %v", c, got, exact)
		}
	}
}

func TestMessageLosesWhatBelongsToAConnection(t *testing.T) {
	r := Rewriter{Prefixes: Prefixes{Strip: "a/"}}
	props := packet.Properties{}.WithNumber(packet.TopicAlias, 1).WithNumber(packet.SubscriptionID, 2).WithText(packet.ResponseTopic, "a/back")
	got, err := r.Message(&packet.Message{Topic: []byte("a/b"), Props: props})
	want := packet.Properties{}.WithText(packet.ResponseTopic, "back")
	if err != nil || string(got.Topic) != "b" || string(got.Props) != string(want) {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := r.Message(&packet.Message{Topic: []byte("a/")}); err == nil {
		t.Error("an empty topic was accepted")
	}
}
