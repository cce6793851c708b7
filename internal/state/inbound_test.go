package state

import (
	"math"
	"testing"

	"mqtk/internal/packet"
)

func exactlyOnce(id uint16, dup bool) *packet.Publish {
	return &packet.Publish{Message: packet.Message{Topic: []byte("t"), Payload: []byte("same"), QoS: 2}, ID: id, Dup: dup}
}

func (in *Inbound) take(t *testing.T, p *packet.Publish) (fresh bool) {
	t.Helper()
	fresh, err := in.Receive(p)
	if err != nil {
		t.Fatal(err)
	}
	in.Accept(nil, p, fresh)
	return fresh
}

func TestSecondPUBRELShowsThatLaterIDsAreNotFree(t *testing.T) {
	for _, c := range []struct {
		releasedAgain uint16
		fresh         bool
	}{{0, true}, {40, false}, {60, true}} {
		var in Inbound
		for id := uint16(1); id <= 100; id++ {
			in.take(t, exactlyOnce(id, false))
			in.Release(nil, id)
		}
		in.Attempt()
		in.Connect(&packet.Connect{Version: packet.V5}, Resumed)
		if c.releasedAgain > 0 {
			in.Release(nil, c.releasedAgain)
		}
		if fresh := in.take(t, exactlyOnce(50, true)); fresh != c.fresh {
			t.Errorf("after a PUBREL for %d, message 50 is fresh: %v", c.releasedAgain, fresh)
		}
	}
}

func TestIDsThatComeRoundOverrun(t *testing.T) {
	var in Inbound
	in.take(t, exactlyOnce(1, false))
	if in.Overruns(exactlyOnce(1, false)) {
		t.Error("a plain repeat overruns")
	}
	for id := 2; id <= math.MaxUint16; id++ {
		in.take(t, exactlyOnce(uint16(id), false))
	}
	if !in.Overruns(exactlyOnce(1, false)) {
		t.Error("message 65,536 is taken for a repeat")
	}
	in.Connect(&packet.Connect{Version: packet.V5}, Resumed)
	if in.Overruns(exactlyOnce(1, true)) {
		t.Error("a resend on a new connection overruns")
	}
}
