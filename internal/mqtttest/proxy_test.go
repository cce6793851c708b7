package mqtttest

import (
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"mqtk/internal/packet"
)

// proxyToTest returns a proxy whose broker is the test, and a way to connect through it.
func proxyToTest(t *testing.T) (*Proxy, func() (client, broker wire)) {
	listener, err := listenOnLoopback()
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	p := StartProxy(t, listener.Addr().String())
	return p, func() (client, broker wire) {
		client = dialWire(t, p.Addr)
		c, err := listener.Accept()
		return client, newWire(t, c, err)
	}
}

func lettered(payload string) *packet.Publish {
	return &packet.Publish{Message: packet.Message{Topic: []byte("t"), Payload: []byte(payload)}}
}

func TestProxyPassesBytesAndHalfClosesUnchanged(t *testing.T) {
	const longPuback = "\x40\x04\x00\x01\x00\x00"
	for name, hook := range map[string]Hook{
		"no hook":   nil,
		"idle hook": func(p packet.Packet) []packet.Packet { return []packet.Packet{p} },
	} {
		t.Run(name, func(t *testing.T) {
			p, connect := proxyToTest(t)
			p.SetHook(func(int, Direction) Hook { return hook })
			client, broker := connect()
			up := string(persistentConnect().Append(nil, packet.V5)) + longPuback + "\x00" + strings.Repeat("not MQTT", 20000)
			go func() {
				_, _ = io.WriteString(client, up)
				_ = client.Conn.(interface{ CloseWrite() error }).CloseWrite()
			}()
			wantRest(t, broker, up)
			down := longPuback + "\x30\x10torn"
			send(t, broker, down)
			broker.Close()
			wantRest(t, client, down)
		})
	}
}

func TestProxyHookDropsDoublesSwapsAndRewrites(t *testing.T) {
	p, connect := proxyToTest(t)
	p.SetHook(func(_ int, d Direction) Hook {
		if d == ToBroker {
			return nil
		}
		var held []packet.Packet
		return func(p packet.Packet) []packet.Packet {
			switch payload := p.(*packet.Publish).Payload; string(payload) {
			case "a":
				return nil
			case "b":
				return []packet.Packet{p, p}
			case "c":
				held = append(held, p)
				return nil
			default:
				payload[0] = 'D'
				return append([]packet.Packet{p}, held...)
			}
		}
	})
	client, broker := connect()
	client.put(persistentConnect())
	broker.get()
	for _, payload := range []string{"a", "b", "c", "d"} {
		passed := p.ExpectType(packet.PUBLISH)
		broker.put(lettered(payload))
		if seen := passed.Wait(t); seen.Conn != 1 || seen.Direction != ToClient || string(seen.Packet.(*packet.Publish).Payload) != payload {
			t.Fatalf("sent %s and saw %+v", payload, seen)
		}
	}
	var got string
	for range 4 {
		got += string(client.get().(*packet.Publish).Payload)
	}
	if got != "bbDc" {
		t.Fatalf("got %s", got)
	}
}

func TestProxyCutClosesBothSidesAndAcceptsAgain(t *testing.T) {
	p, connect := proxyToTest(t)
	client, broker := connect()
	p.Freeze()
	p.Cut()
	wantRest(t, client, "")
	wantRest(t, broker, "")
	p.Thaw()
	client, broker = connect()
	client.put(persistentConnect())
	if got := broker.get(); got.Type() != packet.CONNECT || p.Connections() != 2 {
		t.Fatalf("got %v on connection %d", got, p.Connections())
	}
}

func TestProxyFreezeHoldsBytesAndCloses(t *testing.T) {
	p, connect := proxyToTest(t)
	client, broker := connect()
	p.Freeze()
	send(t, client, "held")
	closeWrite(t, broker.Conn)
	for _, side := range []wire{client, broker} {
		must(t, side.SetReadDeadline(time.Now().Add(50*time.Millisecond)))
		if n, err := side.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("read %d bytes while frozen: %v", n, err)
		}
		must(t, side.SetReadDeadline(time.Now().Add(waitLimit)))
	}
	closeWrite(t, client.Conn)
	p.Thaw()
	wantRest(t, client, "")
	wantRest(t, broker, "held")
}

func TestProxyCutsAtSeededLengths(t *testing.T) {
	lengths := func(seed uint64) (carried []int) {
		p, connect := proxyToTest(t)
		p.CutRandomly(seed, 10, 200)
		for range 5 {
			client, broker := connect()
			client.put(lettered(strings.Repeat("x", 300)))
			got, err := io.ReadAll(broker)
			if err != nil || len(got) < 10 || len(got) > 200 {
				t.Fatalf("carried %d bytes: %v", len(got), err)
			}
			carried = append(carried, len(got))
		}
		return carried
	}
	first := lengths(1)
	again := lengths(1)
	other := lengths(2)
	if !slices.Equal(first, again) || slices.Equal(first, other) {
		t.Fatalf("seed 1 gave %v and %v, seed 2 gave %v", first, again, other)
	}
}

func TestProxyFollowsMosquittoDownAndUp(t *testing.T) {
	m := StartMosquitto(t)
	p := StartProxy(t, m.Addr)
	m.Kill()
	wantRest(t, dialWire(t, p.Addr), "")
	m.Start()
	connack := p.ExpectType(packet.CONNACK)
	got := dialWire(t, p.Addr).ask(persistentConnect())
	if seen := connack.Wait(t); seen.Conn != 2 || seen.Packet.String() != got.String() {
		t.Fatalf("the client got %v, and the proxy saw %+v", got, seen)
	}
}
