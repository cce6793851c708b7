package client_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestCloseWaitsForTheBrokerOnlyToProtectSomething(t *testing.T) {
	nothing := func(*rig) {}
	idle := func(*rig, *mqtttest.Peer) {}
	subscribed := func(_ *rig, peer *mqtttest.Peer) {
		peer.Want("SUBSCRIBE ...")
		peer.Send(&packet.Suback{Kind: packet.SUBACK, ID: 1, Reasons: []packet.Reason{1}})
	}
	acknowledges := func(r *rig, peer *mqtttest.Peer) {
		subscribed(r, peer)
		peer.Send(&packet.Publish{Message: packet.Message{Topic: []byte("t"), QoS: 1}, ID: 1})
		peer.Want("PUBACK ...")
	}
	subscriber := func(filter string, persistent bool) func(*rig) {
		return func(r *rig) {
			r.subscribeTo(filter, 1)
			if persistent {
				r.persistent()
			}
		}
	}
	for name, c := range map[string]struct {
		before func(*rig)
		during func(*rig, *mqtttest.Peer)
		waits  bool
	}{
		"nothing":                       {nothing, idle, false},
		"a session":                     {subscriber("t", true), subscribed, false},
		"an acknowledgement":            {subscriber("t", false), acknowledges, false},
		"a session's acknowledgement":   {subscriber("t", true), acknowledges, true},
		"a shared acknowledgement":      {subscriber("$share/g/t", false), acknowledges, true},
		"a caller that asks for it":     {func(r *rig) { r.opts.Policy.AwaitClose = true }, idle, true},
		"a will":                        {func(r *rig) { r.opts.Connect.Will = &packet.Message{Topic: []byte("w")} }, idle, true},
		"properties of the DISCONNECT":  {func(r *rig) { r.opts.Farewell = number(packet.SessionExpiry, 0) }, idle, true},
		"a SUBACK that is yet to come":  {subscriber("t", false), func(_ *rig, peer *mqtttest.Peer) { peer.Want("SUBSCRIBE ...") }, true},
		"a message that has half come":  {nothing, func(_ *rig, peer *mqtttest.Peer) { peer.SendBytes([]byte{0x30, 9, 0}) }, true},
		"a message that is unconfirmed": {nothing, func(r *rig, _ *mqtttest.Peer) { r.publish(0) }, true},
	} {
		t.Run(name, func(t *testing.T) {
			scripted(t, func(r *rig) {
				c.before(r)
				c.during(r, r.connect(accepted))
				synctest.Wait()
				start := time.Now()
				r.noError(r.client.Close()) // the broker never closes
				if waited := time.Since(start); (waited > 0) != c.waits {
					t.Errorf("it waited for %v", waited)
				}
			})
		})
	}
}

// forgetfulStore makes a client commit, and keeps nothing.
type forgetfulStore struct{}

func (forgetfulStore) Load() (*client.Saved, error) { return new(client.Saved), nil }
func (forgetfulStore) Commit(*client.Changes) error { return nil }

func TestAStoredSessionJoinsThePartsOfAWindow(t *testing.T) {
	const part = 20
	messages := func(from uint16) (packets []packet.Packet) {
		for id := from; id < from+part; id++ {
			packets = append(packets, &packet.Publish{Message: packet.Message{Topic: []byte("t"), QoS: 2}, ID: id})
		}
		return packets
	}
	releases := func(from uint16) (packets []packet.Packet) {
		for id := from; id < from+part; id++ {
			packets = append(packets, ack(packet.PUBREL, id))
		}
		return packets
	}
	scripted(t, func(r *rig) {
		r.persistent()
		r.opts.Store = forgetfulStore{}
		peer := r.connect(accepted)
		want := func(kind string, from, to int) {
			for id := from; id < to; id++ {
				peer.Want(fmt.Sprintf("%s id=%d...", kind, id))
			}
		}
		peer.Send(messages(1)...) // which also makes the read buffer grow
		want("PUBREC", 1, 1+part)
		peer.Send(append(releases(1), messages(1+part)...)...)
		want("PUBREC", 1+part, 1+2*part)
		peer.WantNothing(time.Second)
		peer.Send(releases(1 + part)...)
		want("PUBCOMP", 1, 1+2*part)
	})
}
