package broker

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"mqtk/internal/packet"
)

func limited(id packet.PropertyID, limit uint32) *packet.Connect {
	p := lasting(v5, "sub")
	p.Props = p.Props.WithNumber(id, limit)
	return p
}

func TestReceiveMaximumLimitsUnfinishedFlows(t *testing.T) {
	run(t, 0, func(w *world) {
		sub, pub := w.connect(limited(packet.ReceiveMaximum, 2), false).subscribe("a", 2), w.client(v5, "pub")
		pub.send(publish("a", "1", 2, 1), publish("a", "2", 2, 2), publish("a", "free", 0, 0), publish("a", "3", 1, 3), publish("a", "4", 1, 4))
		sub.wantOnly(publish("a", "1", 2, 1), publish("a", "2", 2, 2), publish("a", "free", 0, 0))
		sub.send(ack(packet.PUBREC, 1), ack(packet.PUBREC, 1), ack(packet.PUBACK, 50), ack(packet.PUBREC, 51))
		sub.wantOnly(ack(packet.PUBREL, 1), ack(packet.PUBREL, 1), ackWith(packet.PUBREL, 51, packet.PacketIDNotFound))
		sub.send(ackWith(packet.PUBREC, 2, packet.UnspecifiedError))
		sub.wantOnly(publish("a", "3", 1, 3))
		sub.send(ack(packet.PUBCOMP, 1))
		sub.wantOnly(publish("a", "4", 1, 4))
		sub.send(ack(packet.PUBREC, 4))
		sub.wantClosed(packet.ProtocolError)
	})
}

func TestResendObeysTheNewReceiveMaximum(t *testing.T) {
	run(t, 0, func(w *world) {
		sub := w.connect(lasting(v5, "sub"), false).subscribe("a", 2)
		w.client(v5, "pub").send(publish("a", "1", 1, 1), publish("a", "2", 1, 2), publish("a", "3", 1, 3), publish("a", "4", 2, 4))
		sub.send(ack(packet.PUBREC, 4))
		sub = w.connect(limited(packet.ReceiveMaximum, 1), true)
		sub.wantOnly(dup(publish("a", "1", 1, 1)), ack(packet.PUBREL, 4))
		sub.send(ack(packet.PUBACK, 2), ack(packet.PUBCOMP, 4)) // 2 is from the last connection
		sub.wantOnly()
		sub.send(ack(packet.PUBACK, 1))
		sub.wantOnly(dup(publish("a", "3", 1, 3)))
	})
}

func TestMessagesOverMaximumPacketSizeAreDropped(t *testing.T) {
	run(t, 0, func(w *world) {
		w.connect(lasting(v5, "sub"), false).subscribe("a", 1)
		pub, fits := w.client(v5, "pub"), strings.Repeat("x", 12)
		pub.send(publish("a", fits+"resent", 1, 1))
		sub := w.connect(limited(packet.MaximumPacketSize, 20), true)
		pub.send(publish("a", fits, 1, 2), publish("a", fits+"x", 1, 3))
		sub.wantOnly(publish("a", fits, 1, 2))
		w.logged("took over", "maximum packet size of 20 bytes (1 so far)")
		w.connect(lasting(v5, "sub"), true).wantOnly(dup(publish("a", fits, 1, 2)))
	})
}

func TestMessageExpiry(t *testing.T) {
	run(t, 2, func(w *world) {
		lives := func(n uint32) packet.Properties { return number(packet.MessageExpiry, n) }
		w.connect(lasting(v5, "sub"), false).subscribe("#", 1).cut()
		pub := w.client(v5, "pub")
		pub.send(retained(publish("a", "short", 1, 1, lives(5))), retained(publish("b", "long", 1, 2, lives(30))))
		time.Sleep(10 * time.Second)
		pub.send(publish("c", "takes the place of short", 1, 3, lives(5)))
		time.Sleep(10 * time.Second)
		w.connect(lasting(v5, "sub"), true).wantOnly(publish("b", "long", 1, 1, lives(10)))
		w.client(v5, "late").subscribe("#", 0).wantOnly(retained(publish("b", "long", 0, 0, lives(10))))
		w.logged()
		time.Sleep(20 * time.Second) // a flow that has begun is finished
		w.connect(lasting(v5, "sub"), true).wantOnly(dup(publish("b", "long", 1, 1, lives(0))))
	})
}

func TestFullQueueDropsTheNewestAndLogsTotals(t *testing.T) {
	run(t, 2, func(w *world) {
		w.connect(lasting(v311, "sub"), false).subscribe("a", 1).cut()
		pub := w.client(v311, "pub")
		for i := range uint16(50) {
			pub.send(publish("a", strconv.Itoa(int(i)), 1, i+1))
		}
		w.logged(`"sub": it is not taking them, and its queue is full at 2 messages or 64 MiB (1 so far)`)
		time.Sleep(time.Minute)
		w.logged("(48 so far)")
		pub.send(publish("a", "x", 1, 1), publish("a", "x", 1, 2))
		w.logged("(49 so far)")
		w.connect(lasting(v311, "sub"), true).wantOnly(publish("a", "0", 1, 1), publish("a", "1", 1, 2))
		_ = w.broker.Close()
		w.logged("(50 so far)")
	})
}

func TestSessionBytesAreBounded(t *testing.T) {
	run(t, 0, func(w *world) {
		w.connect(lasting(v5, "sub"), false).subscribe("a", 1).cut()
		pub, big := w.client(v5, "pub"), publish("a", string(make([]byte, 1<<20)), 1, 1)
		for range 64 {
			pub.send(big)
		}
		w.logged()
		pub.send(big)
		w.logged("dropping messages")
	})
}

const floodSize = 3000

func floodPayload(i int) string { return fmt.Sprintf("%0500d", i) }

// flood publishes in the background, as fast as the broker reads.
func (c *peer) flood(qos byte) {
	var raw []byte
	for i := range floodSize {
		raw = publish("a", floodPayload(i), qos, uint16(i+1)).Append(raw, c.in.Version)
	}
	go c.write(raw)
}

// takeFlood reads and acknowledges the flood, with a pause after every 100 messages.
func (c *peer) takeFlood(pause time.Duration) {
	c.Helper()
	for i := 0; i < floodSize; {
		p, err := c.read(time.Minute)
		switch p := p.(type) {
		case *packet.Ack:
			c.write(ack(packet.PUBCOMP, p.ID).Append(nil, c.in.Version))
		case *packet.Publish:
			if string(p.Payload) != floodPayload(i) {
				c.Fatalf("message %d is %s", i, strings.TrimLeft(string(p.Payload), "0"))
			}
			if p.QoS > 0 {
				c.write(ack(packet.PUBLISH+packet.Type(p.QoS), p.ID).Append(nil, c.in.Version))
			}
			i++
			if i%100 == 0 {
				time.Sleep(pause)
			}
		default:
			c.Fatalf("after %d messages: %v, error %v", i, p, err)
		}
	}
}

func TestSlowSubscriberSlowsThePublisherAndLosesNothing(t *testing.T) {
	for qos := range byte(3) {
		run(t, 10, func(w *world) {
			sub := w.connect(limited(packet.ReceiveMaximum, 5), false).subscribe("a", qos)
			// Being held for longer than its keep-alive is not silence.
			w.connect(&packet.Connect{Version: v5, ClientID: "pub", KeepAlive: 1}, false).flood(qos)
			sub.takeFlood(100 * time.Millisecond)
			w.logged()
		})
	}
}

func TestStalledSubscribersHoldOthersUpOnlyBriefly(t *testing.T) {
	// Like the default queue, this one outlasts the buffers, so the stalls overlap.
	run(t, floodSize/2, func(w *world) {
		for i := range 5 {
			w.client(v311, "deaf"+strconv.Itoa(i)).subscribe("a", 0)
		}
		pinging := w.connect(limited(packet.ReceiveMaximum, 1), false).subscribe("a", 1)
		go func() { // pings are not progress
			for range 10 {
				pinging.sendHex("c000")
				time.Sleep(300 * time.Millisecond)
			}
		}()
		live, start := w.client(v311, "live").subscribe("a", 0), time.Now()
		w.client(v311, "pub").flood(1)
		live.takeFlood(0)
		if took := time.Since(start); took != time.Second {
			w.Errorf("the flood took %v", took)
		}
		w.logged(`"sub"`, "deaf", "deaf", "deaf", "deaf", "deaf")
		time.Sleep(3 * time.Second) // until the pings end
	})
}

func TestPublisherDoesNotWaitForItsOwnAcknowledgements(t *testing.T) {
	run(t, 8, func(w *world) {
		c := w.connect(limited(packet.ReceiveMaximum, 1), false).subscribe("a", 1)
		for id := range uint16(9) {
			c.send(publish("a", "x", 1, id+1))
			c.want(ack(packet.PUBACK, id+1))
			if id == 0 {
				c.want(publish("a", "x", 1, 1))
			}
		}
		w.logged()
	})
}

func TestLargeMessageArrivesWhole(t *testing.T) {
	run(t, 0, func(w *world) {
		sub, big := w.client(v311, "sub").subscribe("a", 0), publish("a", strings.Repeat("0123456789", 1e6), 0, 0)
		w.client(v5, "pub").send(big)
		sub.wantOnly(big)
	})
}
