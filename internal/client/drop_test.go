package client_test

import (
	"testing"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

func TestADropIsRegainedAtOnceUnderEveryPolicy(t *testing.T) {
	scripted(t, func(r *rig) {
		r.persistent()
		r.opts.Policy = client.Policy{}
		peer := r.connect(accepted)
		r.publish(1)
		peer.Want("PUBLISH ...")
		start := time.Now()
		for range 10 { // more than the hang-ups on one message after which a client gives up
			r.client.Drop()
			peer.WantEnd()
			peer = r.accept(&packet.Connack{Flags: packet.FlagSessionPresent})
			peer.Want("PUBLISH ...")
		}
		if waited := time.Since(start); waited > 0 {
			t.Errorf("the client paused for %v", waited)
		}
		peer.Send(&packet.Ack{Kind: packet.PUBACK, ID: 1})
		r.noError(r.startFlush()())
	})
}

func TestOutlastDoubtCountsWhatQoS0MayHaveLost(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Policy.OutlastDoubt = true
		peer := r.connect(accepted)
		r.publish(0)
		flushed := r.startFlush()
		peer.Want("PUBLISH ...", "PINGREQ")
		peer.Drop()
		r.accept(accepted)
		r.noError(flushed())
		r.wantTally(state.Tally{Accepted: 1, Doubtful: 1})
	})
}
