package state

import (
	"errors"
	"slices"
	"testing"
	"time"

	"mqtk/internal/packet"
)

func number(id packet.PropertyID, n uint32) packet.Properties {
	return packet.Properties{}.WithNumber(id, n)
}

func TestWindow(t *testing.T) {
	for _, c := range []struct {
		version    packet.Version
		props      packet.Properties
		wish, want int
	}{
		{packet.V311, nil, 0, 20},
		{packet.V31, nil, 500, 500},
		{packet.V5, nil, 0, 65535},
		{packet.V5, number(packet.ReceiveMaximum, 10), 0, 10},
		{packet.V5, number(packet.ReceiveMaximum, 10), 3, 3},
		{packet.V5, number(packet.ReceiveMaximum, 10), 500, 10},
	} {
		if got := Negotiate(&packet.Connect{Version: c.version}, &packet.Connack{Props: c.props}, c.wish).Window; got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestAnnouncedLimits(t *testing.T) {
	m := packet.Message{Topic: []byte("t"), Payload: make([]byte, 10), QoS: 2, Retain: true} // 18 bytes as a packet
	s := packet.Subscribe{Props: number(packet.SubscriptionID, 1), Subscriptions: []packet.Subscription{{Filter: "$share/g/#"}}}
	for _, c := range []struct {
		props              packet.Properties
		publish, subscribe packet.Reason
	}{
		{nil, 0, 0},
		{number(packet.MaximumQoS, 1), packet.QoSNotSupported, 0},
		{number(packet.RetainAvailable, 0), packet.RetainNotSupported, 0},
		{number(packet.MaximumPacketSize, 18), 0, packet.PacketTooLarge},
		{number(packet.MaximumPacketSize, 17), packet.PacketTooLarge, packet.PacketTooLarge},
		{number(packet.WildcardsAvailable, 0), 0, packet.WildcardsNotSupported},
		{number(packet.SharedAvailable, 0), 0, packet.SharedNotSupported},
		{number(packet.SubscriptionIDAvailable, 0), 0, packet.SubscriptionIDsNotServed},
	} {
		limits := Negotiate(&packet.Connect{Version: packet.V5}, &packet.Connack{Props: c.props}, 0)
		publish := limitOf(limits.CheckMessage(&m))
		subscribe := limitOf(limits.CheckSubscribe(s.Subscriptions[0], s.Props))
		if publish != c.publish || subscribe != c.subscribe {
			t.Errorf("%+v: got %v and %v", c, publish, subscribe)
		}
	}
	aliased := packet.Message{Topic: []byte("t"), Props: number(packet.TopicAlias, 1)}
	for v, want := range map[packet.Version]packet.Reason{packet.V5: packet.InvalidTopicAlias, packet.V311: packet.UnsupportedVersion} {
		limits := Negotiate(&packet.Connect{Version: v}, &packet.Connack{}, 0)
		if got := limitOf(limits.CheckMessage(&aliased)); got != want {
			t.Errorf("an alias under %v: got %v", v, got)
		}
	}
}

func limitOf(err error) packet.Reason {
	if limit, ok := errors.AsType[*LimitError](err); ok {
		return limit.Limit
	}
	return 0
}

func TestVerdicts(t *testing.T) {
	now := time.Unix(1_000_000, 0)
	held := func(expiry uint32) Belief { return Belief{Held: true, LastSeen: now.Add(-time.Minute), Expiry: expiry} }
	for _, c := range []struct {
		belief  Belief
		version packet.Version
		flags   byte
		want    Verdict
	}{
		{Belief{}, packet.V5, 0, New},
		{Belief{}, packet.V311, 1, Unexpected},
		{held(10), packet.V5, 1, Resumed},
		{held(packet.NeverExpires), packet.V311, 0, Lost},
		{held(61), packet.V5, 0, Lost},
		{held(60), packet.V5, 0, Expired},
		{held(packet.NeverExpires), packet.V31, 0, Unknown},
		{Belief{}, packet.V31, 1, Unknown},
	} {
		if got := c.belief.Judge(&packet.Connect{Version: c.version}, &packet.Connack{Flags: c.flags}, now); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestConnackFlags(t *testing.T) {
	for _, c := range []struct {
		sent  packet.Connect
		got   packet.Connack
		legal bool
	}{
		{packet.Connect{Version: packet.V5}, packet.Connack{Flags: 1}, true},
		{packet.Connect{Version: packet.V31, Clean: true}, packet.Connack{Flags: 0xFF}, true},
		{packet.Connect{Version: packet.V311}, packet.Connack{Flags: 2}, false},
		{packet.Connect{Version: packet.V311, Clean: true}, packet.Connack{Flags: 1}, false},
		{packet.Connect{Version: packet.V5}, packet.Connack{Flags: 1, Code: packet.Banned}, false},
	} {
		if err := CheckConnack(&c.sent, &c.got, nil); (err == nil) != c.legal {
			t.Errorf("%v after %v: %v", &c.got, &c.sent, err)
		}
	}
}

func TestPauseDoublesToSixteenSeconds(t *testing.T) {
	var r Retry
	var got []time.Duration
	for range 100 {
		got = append(got, r.Pause(0)/time.Millisecond)
	}
	if want := []time.Duration{100, 200, 400, 800, 1600, 3200, 6400, 12800, 16000}; !slices.Equal(slices.Compact(got), want) {
		t.Fatal(got)
	}
	r.Ended(Ending{Lasted: time.Second})
	if r.Pause(1) != 8*time.Second {
		t.Fatal("a quick close must not start the back-off again")
	}
	r.Ended(Ending{Lasted: time.Minute})
	if r.Pause(0) != firstPause {
		t.Fatal("a lasting connection must start the back-off again")
	}
}

func TestHeldIDUnderEachVerdict(t *testing.T) {
	for _, c := range []struct {
		verdict    Verdict
		dup, fresh bool
	}{
		{Resumed, true, false}, {Resumed, false, false},
		{Lost, true, true}, {New, false, true},
		{Unknown, true, false}, {Unknown, false, true},
	} {
		var in Inbound
		p := &packet.Publish{Message: packet.Message{QoS: 2}, ID: 65535, Dup: c.dup}
		in.Accept(nil, p, true)
		in.Connect(&packet.Connect{}, c.verdict)
		if fresh, _ := in.Receive(p); fresh != c.fresh {
			t.Errorf("%+v: got %v", c, fresh)
		}
	}
}

func TestRedeliveryNeedsEverySign(t *testing.T) {
	message := func(id uint16, payload string, dup bool) *packet.Publish {
		return &packet.Publish{Message: packet.Message{Topic: []byte("t"), Payload: []byte(payload), QoS: 2}, ID: id, Dup: dup}
	}
	for name, c := range map[string]struct {
		history  []uint16
		attempts int
		next     *packet.Publish
		fresh    bool
	}{
		"redelivery":           {[]uint16{65535, 1, 2}, 2, message(1, "on", true), false},
		"first sending":        {[]uint16{1, 2}, 2, message(1, "on", false), true},
		"other payload":        {[]uint16{1, 2}, 2, message(1, "off", true), true},
		"other id":             {[]uint16{1, 2}, 2, message(1+RedeliveryWindow, "on", true), true},
		"only one reconnect":   {[]uint16{1, 2}, 1, message(1, "on", true), true},
		"no id has risen":      {[]uint16{1}, 2, message(1, "on", true), true},
		"broker reuses its id": {[]uint16{1, 1, 2}, 2, message(1, "on", true), true},
	} {
		var in Inbound
		for _, id := range c.history {
			p := message(id, "on", false)
			fresh, _ := in.Receive(p)
			in.Release(in.Accept(nil, p, fresh), id)
		}
		for range c.attempts {
			in.Attempt()
		}
		if fresh, _ := in.Receive(c.next); fresh != c.fresh {
			t.Errorf("%s: fresh is %v", name, fresh)
		}
	}
}

func TestRedeliveriesCoverAllThatWasInFlight(t *testing.T) {
	var in Inbound
	next := uint16(60_000) // so that the ids wrap
	publish := func(id uint16, dup bool) *packet.Publish {
		return &packet.Publish{Message: packet.Message{Topic: []byte("t"), Payload: []byte("on"), QoS: 2}, ID: id, Dup: dup}
	}
	// deliver has n in flight at once, and finishes them.
	deliver := func(n int) (ids []uint16) {
		for range n {
			next = max(next+1, 1)
			fresh, _ := in.Receive(publish(next, false))
			in.Accept(nil, publish(next, false), fresh)
			ids = append(ids, next)
		}
		for _, id := range ids {
			in.Release(nil, id)
		}
		return ids
	}
	wantRedeliveries := func(ids []uint16) {
		t.Helper()
		in.Attempt()
		in.Attempt()
		for _, id := range ids {
			if fresh, _ := in.Receive(publish(id, true)); fresh {
				t.Fatalf("with %d marks, the redelivery of %d counts as new", len(in.Redeliveries.Marks), id)
			}
		}
		if fresh, _ := in.Receive(publish(next+1, true)); !fresh {
			t.Fatalf("with %d marks, the next message counts as a redelivery", len(in.Redeliveries.Marks))
		}
	}
	deliver(1)
	deliver(1) // which shows that the ids rise
	wantRedeliveries(append(deliver(3000), deliver(3000)...))
	wantRedeliveries(deliver(30_000))
	for range 400 {
		wantRedeliveries(append(deliver(100), deliver(100)...))
	}
	if len(in.Redeliveries.Marks) != RedeliveryWindow {
		t.Errorf("after a long calm there are %d marks", len(in.Redeliveries.Marks))
	}
}

func TestInboundAliases(t *testing.T) {
	var in Inbound
	sent := &packet.Connect{Props: number(packet.TopicAliasMaximum, 2)}
	receive := func(topic string, alias uint32) string {
		p := &packet.Publish{Message: packet.Message{Topic: []byte(topic), Props: number(packet.TopicAlias, alias)}}
		if _, err := in.Receive(p); err != nil {
			return "error"
		}
		return string(p.Topic)
	}
	in.Connect(sent, New)
	got := []string{receive("a", 1), receive("", 1), receive("b", 1), receive("", 1), receive("", 2), receive("c", 3)}
	in.Connect(sent, Resumed)
	got = append(got, receive("", 1))
	if !slices.Equal(got, []string{"a", "a", "b", "b", "error", "error", "error"}) {
		t.Fatal(got)
	}
}
