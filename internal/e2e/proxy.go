package e2e

import (
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// OnEach has the proxy pass each later packet of a type to hook, which returns what to forward.
func OnEach(proxy *mqtttest.Proxy, kind packet.Type, hook mqtttest.Hook) {
	proxy.SetHook(func(int, mqtttest.Direction) mqtttest.Hook {
		return func(p packet.Packet) []packet.Packet {
			if p.Type() == kind {
				return hook(p)
			}
			return []packet.Packet{p}
		}
	})
}

// Drop is the hook that forwards nothing.
func Drop(packet.Packet) []packet.Packet { return nil }

// holdsSession asks the broker with a CONNECT that is spelled out here, so that the answer does not depend on the code under test.
func holdsSession(t *testing.T, addr, id string) bool {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	Must(t, err)
	defer conn.Close()
	Must(t, conn.SetDeadline(time.Now().Add(WaitLimit)))
	_, err = fmt.Fprintf(conn, "\x10%c\x00\x04MQTT\x04\x00\x00\x3c\x00%c%s", 12+len(id), len(id), id)
	Must(t, err)
	var connack [4]byte
	_, err = io.ReadFull(conn, connack[:])
	Must(t, err)
	if connack[3] != 0 {
		t.Fatalf("the CONNACK is % x", connack)
	}
	return connack[2] == 1
}

// WatchSessions notes each id that asks for a session, and returns a check that the broker holds none of them.
func WatchSessions(t *testing.T, proxy *mqtttest.Proxy) (noneIsLeft func()) {
	var ids sync.Map
	proxy.Expect(func(s mqtttest.Seen) bool {
		if connect, ok := s.Packet.(*packet.Connect); ok && !connect.Clean {
			ids.Store(connect.ClientID, true)
		}
		return false
	})
	return func() {
		t.Helper()
		asked := 0
		for id := range ids.Range {
			asked++
			if holdsSession(t, proxy.Addr, id.(string)) {
				t.Errorf("the session of %s is left", id)
			}
		}
		if asked == 0 {
			t.Error("no session was made")
		}
	}
}

// CountAcknowledgements counts the PUBACKs and PUBRECs that clients send from now on.
func CountAcknowledgements(proxy *mqtttest.Proxy) *atomic.Int64 {
	var count atomic.Int64
	proxy.Expect(func(s mqtttest.Seen) bool {
		if kind := s.Packet.Type(); s.Direction == mqtttest.ToBroker && (kind == packet.PUBACK || kind == packet.PUBREC) {
			count.Add(1)
		}
		return false
	})
	return &count
}
