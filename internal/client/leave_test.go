package client_test

import (
	"testing"
	"testing/synctest"
	"time"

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
