package broker

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/packet"
	"mqtk/internal/topic"
)

func TestRouterAgreesWithTopicMatch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	path := func(levels ...string) string {
		for {
			parts := make([]string, 1+random.IntN(4))
			for i := range parts {
				parts[i] = levels[random.IntN(len(levels))]
			}
			if p := strings.Join(parts, "/"); topic.CheckFilter(p) == nil {
				return p
			}
		}
	}
	var r router
	var subs []*subscription
	for range 2000 {
		sub := &subscription{session: &session{}}
		sub.Filter = path("a", "b", "", "$s", "+", "#")
		r.add(sub)
		subs = append(subs, sub)
		if len(subs) > 100 {
			i := random.IntN(len(subs))
			r.remove(subs[i])
			subs = slices.Delete(subs, i, i+1)
		}
		name := []byte(path("a", "b", "", "$s"))
		copies := map[*session]int{}
		for _, target := range r.match(&packet.Message{Topic: name}, "") {
			copies[target.session]++
		}
		for _, sub := range subs {
			if topic.Match(sub.Filter, name) {
				copies[sub.session]--
			}
		}
		for _, excess := range copies {
			if excess != 0 {
				t.Fatalf("%q: a session got %d copies too many", name, excess)
			}
		}
	}
	for _, sub := range subs {
		r.remove(sub)
	}
	if len(r.root.children) > 0 {
		t.Errorf("%d branches outlive their subscriptions", len(r.root.children))
	}
}

func TestDeliveryIsAtTheLowerQoS(t *testing.T) {
	inEveryVersion(t, func(w *world, v packet.Version) {
		q0 := w.client(v, "0").subscribe("a", 0)
		q1 := w.client(v, "1").subscribe("+", 1)
		q2 := w.client(v, "2").subscribe("#", 2)
		pub := w.client(v, "pub")
		pub.send(publish("a", "x", 0, 0), dup(publish("a", "y", 1, 8)), publish("a", "z", 2, 9), publish("$a", "unseen", 1, 10))
		pub.wantOnly(ack(packet.PUBACK, 8), ack(packet.PUBREC, 9), ackWith(packet.PUBACK, 10, packet.NoMatchingSubscribers))
		q0.wantOnly(publish("a", "x", 0, 0), publish("a", "y", 0, 0), publish("a", "z", 0, 0))
		q1.wantOnly(publish("a", "x", 0, 0), publish("a", "y", 1, 1), publish("a", "z", 1, 2))
		q2.wantOnly(publish("a", "x", 0, 0), publish("a", "y", 1, 1), publish("a", "z", 2, 2))
	})
}

func TestOverlappingFiltersGiveOneCopy(t *testing.T) {
	inEveryVersion(t, func(w *world, v packet.Version) {
		sub, pub := w.client(v, "sub").subscribe("a/+", 2), w.client(v, "pub")
		first, second := number(packet.SubscriptionID, 300), number(packet.SubscriptionID, 4)
		sub.subscribeWith(packet.Subscription{Filter: "#"}, first)
		sub.subscribeWith(packet.Subscription{Filter: "a/b", QoS: 1}, second)
		pub.send(publish("a/b", "1", 2, 1))
		sub.wantOnly(publish("a/b", "1", 2, 1, first, second))

		sub.subscribe("a/b", 0) // replaces its QoS and its identifier
		sub.send(&packet.Unsubscribe{ID: 3, Filters: []string{"a/+", "a/#"}})
		pub.send(publish("a/b", "2", 2, 2))
		sub.wantOnly(&packet.Suback{Kind: packet.UNSUBACK, ID: 3, Reasons: []packet.Reason{0, packet.NoSubscriptionExisted}},
			publish("a/b", "2", 0, 0, first))
	})
}

func TestBadFilterIsRefused(t *testing.T) {
	inEveryVersion(t, func(w *world, v packet.Version) {
		c := w.client(v, "c")
		c.send(&packet.Subscribe{ID: 1, Subscriptions: []packet.Subscription{{Filter: "a/#/b"}, {Filter: "a", QoS: 1}}})
		if v == v31 {
			c.wantEOF()
		} else {
			c.wantOnly(&packet.Suback{Kind: packet.SUBACK, ID: 1, Reasons: []packet.Reason{packet.InvalidFilter, 1}})
		}
		w.logged(`"a/#/b"`)
	})
}

func TestSharedSubscriptionsTakeTurnsAmongThoseConnected(t *testing.T) {
	inEveryVersion(t, func(w *world, v packet.Version) {
		pub := w.client(v, "pub")
		pub.send(retained(publish("a", "old", 0, 0)))
		x := w.connect(lasting(v, "x"), false).subscribe("$share/g/+", 1)
		y := w.connect(lasting(v, "y"), false).subscribe("$share/g/+", 0)
		apart := w.client(v, "apart").subscribe("$share/h/+", 0)
		pub.send(publish("a", "1", 0, 0), publish("a", "2", 0, 0), publish("a", "3", 0, 0))
		x.wantOnly(publish("a", "2", 0, 0))
		y.wantOnly(publish("a", "1", 0, 0), publish("a", "3", 0, 0))
		apart.wantOnly(publish("a", "1", 0, 0), publish("a", "2", 0, 0), publish("a", "3", 0, 0))
		x.cut()
		pub.send(publish("a", "4", 1, 1), publish("a", "5", 1, 2))
		y.wantOnly(publish("a", "4", 0, 0), publish("a", "5", 0, 0))
		y.send(&packet.Unsubscribe{ID: 1, Filters: []string{"$share/g/+"}})
		pub.send(publish("a", "6", 1, 3))
		w.connect(lasting(v, "x"), v != v31).wantOnly(publish("a", "6", 1, 1))
	})
}

func TestNoLocalHidesOwnMessages(t *testing.T) {
	run(t, 0, func(w *world) {
		c := w.client(v5, "c")
		c.send(retained(publish("a", "own", 0, 0)))
		c.subscribeWith(packet.Subscription{Filter: "a", NoLocal: true}, nil)
		c.subscribe("b", 0).send(publish("a", "own", 0, 0), publish("b", "echo", 0, 0))
		w.client(v5, "other").send(publish("a", "theirs", 0, 0))
		c.wantOnly(publish("b", "echo", 0, 0), publish("a", "theirs", 0, 0))
	})
}

func TestMessagePropertiesAreForwarded(t *testing.T) {
	run(t, 0, func(w *world) {
		user := packet.Property{ID: packet.UserProperty, Key: []byte("k"), Value: []byte("v")}
		props := number(packet.PayloadFormat, 1).With(user).WithText(packet.ContentType, "text/plain").
			WithText(packet.ResponseTopic, "r").WithText(packet.CorrelationData, "\xff").With(user)
		modern, old := w.client(v5, "5").subscribe("a", 0), w.client(v311, "3").subscribe("a", 0)
		w.client(v5, "pub").send(publish("a", "1", 0, 0, props))
		modern.wantOnly(publish("a", "1", 0, 0, props))
		old.wantOnly(publish("a", "1", 0, 0))
	})
}
