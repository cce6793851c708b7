package client_test

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mqtk/internal/broker"
	"mqtk/internal/client"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

// cutter reaches a broker over connections that each break after a random number of bytes.
type cutter struct {
	dial func() (net.Conn, error)
	rand *rand.Rand
	cuts int
}

func (c *cutter) String() string { return "cutter" }

func (c *cutter) Dial(context.Context) (net.Conn, error) {
	upstream, err := c.dial()
	if err != nil {
		return nil, err
	}
	near, far := mqtttest.Pipe()
	// Two connections in three break both ways at once, perhaps in their handshake.
	// The third lets some answers through, or the client would be right to give up.
	abrupt, least := c.cuts%3 != 0, int64(0)
	c.cuts++
	if !abrupt {
		least = 1000
	}
	relay := func(to, from net.Conn, limit int64) {
		_, _ = io.CopyN(to, from, limit)
		if abrupt {
			_, _ = to.Close(), from.Close()
			return
		}
		time.Sleep(5 * time.Millisecond) // the news of a break takes time to travel
		transport.CloseWrite(to)
		_, _ = io.Copy(io.Discard, from)
		_ = from.Close()
	}
	go relay(upstream, far, least+c.rand.Int64N(2000))
	go relay(far, upstream, least+c.rand.Int64N(2000))
	return near, nil
}

// collector takes numbered messages until the last one has come.
type collector struct {
	last     int
	complete chan struct{}

	mu  sync.Mutex
	got []int
}

func (c *collector) Message(p *packet.Publish) (bool, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	n, err := strconv.Atoi(string(p.Payload))
	if n == c.last && !slices.Contains(c.got, n) {
		close(c.complete)
	}
	c.got = append(c.got, n)
	return n%7 == 0, err
}

func (c *collector) Flush() error { return nil }

// check allows repeats at QoS 1, and neither a gap nor a new message out of its turn.
func (c *collector) check(t *testing.T, qos byte) {
	t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	next := 1
	for _, n := range c.got {
		if n == next {
			next++
		} else if n > next || qos == 2 {
			t.Fatalf("got %d where %d was due", n, next)
		}
	}
	if next != c.last+1 {
		t.Fatalf("got %d of %d messages", next-1, c.last)
	}
}

func sessionOptions(id string, v packet.Version, via client.Broker) client.Options {
	return client.Options{
		Broker: via, Timeout: 10 * time.Second, Policy: client.Policy{Connect: client.Forever, Reconnect: client.Forever}, Window: 20,
		Connect: packet.Connect{Version: v, ClientID: id, KeepAlive: 60, Props: number(packet.SessionExpiry, packet.NeverExpires)},
	}
}

func runThroughCuts(t *testing.T, dial func() (net.Conn, error), seed uint64, v packet.Version, qos byte, patience time.Duration) {
	const count = 500
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	toSub, toPub := &cutter{dial: dial, rand: rand.New(rand.NewPCG(seed, 1))}, &cutter{dial: dial, rand: rand.New(rand.NewPCG(seed, 2))}
	received := &collector{last: count, complete: make(chan struct{})}

	opts := sessionOptions("sub", v, toSub)
	opts.Handler = received
	opts.Connect.Props = opts.Connect.Props.WithNumber(packet.ReceiveMaximum, 20)
	opts.Subscriptions.Wanted = []state.Subscription{{Subscription: packet.Subscription{Filter: "t", QoS: qos}}}
	sub, err := client.Connect(ctx, opts)
	must(t, err)
	defer sub.Close()
	must(t, sub.Flush(ctx))

	pub, err := client.Connect(ctx, sessionOptions("pub", v, toPub))
	must(t, err)
	defer pub.Close()
	for n := 1; n <= count; n++ {
		must(t, pub.Publish(&packet.Message{Topic: []byte("t"), Payload: strconv.AppendInt(nil, int64(n), 10), QoS: qos}))
	}
	must(t, pub.Flush(ctx))
	select {
	case <-received.complete:
	case <-sub.Done():
	case <-ctx.Done():
	}
	must(t, sub.Close())
	must(t, pub.Close())
	received.check(t, qos)
	if toSub.cuts < 3 || toPub.cuts < 3 {
		t.Fatalf("only %d and %d connections", toSub.cuts, toPub.cuts)
	}
}

func eachVersionAndQoS(t *testing.T, test func(t *testing.T, v packet.Version, qos byte)) {
	for _, v := range []packet.Version{packet.V31, packet.V311, packet.V5} {
		for _, qos := range []byte{1, 2} {
			t.Run(fmt.Sprintf("MQTT %v QoS %d", v, qos), func(t *testing.T) {
				t.Parallel()
				test(t, v, qos)
			})
		}
	}
}

func TestRandomCutsLoseAndReorderNothing(t *testing.T) {
	eachVersionAndQoS(t, func(t *testing.T, v packet.Version, qos byte) {
		for seed := range uint64(8) {
			t.Logf("seed %d", seed)
			synctest.Test(t, func(t *testing.T) {
				b := broker.New(broker.Options{})
				defer time.Sleep(time.Second) // virtual: lets the last relays end
				defer b.Close()
				runThroughCuts(t, func() (net.Conn, error) {
					near, far := mqtttest.Pipe()
					b.ServeConn(far)
					return near, nil
				}, seed, v, qos, time.Hour)
			})
		}
	})
}

func TestRandomCutsAgainstMosquitto(t *testing.T) {
	eachVersionAndQoS(t, func(t *testing.T, v packet.Version, qos byte) {
		m := mqtttest.StartMosquitto(t, "max_queued_messages 0", "set_tcp_nodelay true")
		runThroughCuts(t, func() (net.Conn, error) { return net.Dial("tcp", m.Addr) }, 1, v, qos, time.Minute)
	})
}
