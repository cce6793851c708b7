package load

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestScheduleFollowsItsStages(t *testing.T) {
	s := newSchedule([]Stage{{2 * time.Second, 0, 100}, {time.Second, 100, 100}, {time.Second, 0, 0}, {2 * time.Second, 100, 0}}, 0)
	if s.total != 300 || s.length != 6*time.Second {
		t.Fatalf("%d messages in %v", s.total, s.length)
	}
	for n, want := range map[int64]time.Duration{0: 0, 25: time.Second, 100: 2 * time.Second, 150: 2500 * time.Millisecond, 200: 4 * time.Second, 275: 5 * time.Second} {
		if got := s.at(n); (got - want).Abs() > time.Microsecond {
			t.Errorf("message %d is due at %v, want %v", n, got, want)
		}
	}
	for n := range s.total {
		if before, after := s.dueBy(s.at(n)-time.Microsecond), s.dueBy(s.at(n)+time.Microsecond); before != n || after != n+1 {
			t.Errorf("around the time of message %d, %d and %d are due", n, before, after)
		}
	}
	if got := s.dueBy(3500 * time.Millisecond); got != 200 {
		t.Errorf("%d are due in the pause, want 200", got)
	}
}

func TestSteadySendsExactlyItsCount(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		rate, count := random.Float64()*float64(int(1)<<random.IntN(24))+0.01, 1+random.Int64N(1<<random.IntN(24))
		if s := newSchedule(Steady(rate, 0, count), count); s.total != count || s.dueBy(s.length+time.Microsecond) != count {
			t.Fatalf("at %v a second, %d became %d", rate, count, s.total)
		}
	}
	if s := newSchedule(Steady(1000, 5*time.Second, 0), 0); s.total != 5000 {
		t.Errorf("1000 a second for 5 s is %d", s.total)
	}
}

func TestTrackAgreesWithASet(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 200 {
		var tr sequenceTracker
		seen := map[int64]bool{}
		for i := range int64(300) {
			seq := max(0, i+random.Int64N(40)-20)
			if got := tr.record(seq); got == seen[seq] {
				t.Fatalf("%d is new: %v, with the gaps %v", seq, got, tr.gaps)
			}
			seen[seq] = true
		}
	}
}

func TestTrackStaysBoundedUnderHeavyLoss(t *testing.T) {
	var tr sequenceTracker
	for seq := int64(0); seq < 1_000_000; seq += 2 {
		tr.record(seq)
	}
	if len(tr.gaps) > maxGaps || !tr.record(999_997) {
		t.Errorf("%d gaps, or a recent one forgotten", len(tr.gaps))
	}
}

func TestStampIsFoundOnlyByItsRun(t *testing.T) {
	ours, theirs := markOf("a"), markOf("b")
	want := stamp{ours, MaxStreams - 1, MaxMessages, time.Date(2400, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()}
	template, err := ParseTemplate(`{"n":{seq},"id":"{stamp}","t":{random:7:7}}`, StampField, SeqField, RandomField)
	if err != nil {
		t.Fatal(err)
	}
	payload := template.Text(Values{stamp: want})
	if got, found := ours.find([]byte(payload)); !found || got != want || !strings.HasPrefix(payload, `{"n":68719476735,"id":"`) || !strings.HasSuffix(payload, `","t":7}`) {
		t.Errorf("%s gives %v", payload, got)
	}
	for _, other := range []string{"", payload[:40], string(ours[:]) + strings.Repeat("?", StampSize)} {
		if _, found := ours.find([]byte(other)); found {
			t.Errorf("found a stamp in %q", other)
		}
	}
	if _, found := theirs.find([]byte(payload)); found {
		t.Error("another run takes it for its own")
	}
}

func TestRoutesCountEachAudienceOnce(t *testing.T) {
	filters := func(texts ...string) (templates []Template) {
		for _, text := range texts {
			template, err := ParseTemplate(text, ClientField)
			if err != nil {
				t.Fatal(err)
			}
			templates = append(templates, template)
		}
		return templates
	}
	routes := newRoutes(&Plan{Shard: Shard{0, 2}, Groups: []Group{
		{Clients: 3, Filters: filters("plant/#", "plant/+/temp")},
		{Clients: 4, Filters: filters("plant/{client}/#")},
		{Clients: 5, Filters: filters("+/1/temp"), Shared: true},
	}})
	for name, want := range map[string]copies{
		"plant": {3, 2}, "plant/1/temp": {5, 2}, "plant/2": {4, 3}, "plant/9/temp": {3, 2}, "other/1/temp": {1, 0}, "other": {},
	} {
		if got := routes.copiesOf(name); got != want {
			t.Errorf("%s is owed %v, want %v", name, got, want)
		}
	}
}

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
