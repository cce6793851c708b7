package load

import (
	"slices"
	"testing"
)

func TestEveryTopicAndPublisherHasAStream(t *testing.T) {
	for _, c := range []struct {
		topic           Template
		clients, topics int
		want            []string
	}{
		{Ending("t", TopicField), 2, 3, []string{"t0", "t1", "t2"}},
		{Ending("t", TopicField), 3, 2, []string{"t0", "t1", "t0"}},
		{slices.Concat(Ending("c", ClientField), Ending("t", TopicField)), 2, 2, []string{"c0t0", "c1t0", "c0t1", "c1t1"}},
	} {
		g := Group{Clients: c.clients, Publish: &Publishing{Topic: c.topic, Topics: c.topics}}
		var got []string
		for s := range g.Streams() {
			got = append(got, g.topicOf(s, ""))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}
