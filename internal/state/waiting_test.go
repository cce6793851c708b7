package state

import (
	"testing"
	"time"

	"mqtk/internal/packet"
)

func TestMessageLeavesWithTheExpiryThatItHasLeft(t *testing.T) {
	accepted := time.Unix(1000, 0)
	var o Outbound
	o.Connect(Limits{Version: packet.V5, Window: 10, MaxQoS: 2, MaxPacket: 100})
	for key, expiry := range []uint32{5, 600} {
		props := packet.Properties{}.WithNumber(packet.MessageExpiry, expiry).WithNumber(packet.TopicAlias, 9)
		if _, err := o.Add(nil, &packet.Message{Topic: []byte("t"), QoS: 2, Props: props}, Origin{Key: int64(key + 1), Accepted: accepted}); err != nil {
			t.Fatal(err)
		}
	}
	wantPackets(t, o.Send(nil, accepted.Add(5900*time.Millisecond)), "PUBLISH id=2 qos=2 message_expiry_interval=595")
	if len(o.Expired) != 1 || o.Expired[0].Key != 1 || o.Tally.Unconfirmed() != 1 {
		t.Errorf("expired: %+v; tally: %+v", o.Expired, o.Tally)
	}

	// Once sent, it is finished whatever its age, since the broker may hold its id.
	o.Disconnect()
	o.Restart()
	o.Connect(o.limits)
	wantPackets(t, o.Send(nil, accepted.Add(time.Hour)), "PUBLISH id=2 qos=2 message_expiry_interval=1")
}

func TestUploadIsAliveOnlyWhileABacklogMoves(t *testing.T) {
	var u Upload
	for i, look := range []struct {
		written, backlog int64
		alive            bool
	}{
		{10_000, 0, false}, // a system takes bytes for a broker that hangs, too
		{410_000, 350_000, true},
		{410_002, 300_002, true},
		{410_004, 300_004, false},
		{500_000, 390_000, false},
		{500_000, 0, true},
		{500_002, 0, false},
	} {
		if got := u.Look(look.written, look.backlog); got != look.alive {
			t.Errorf("look %d: alive is %v", i, got)
		}
	}
}

func TestFarewellThatEndsTheSessionIsNoLoss(t *testing.T) {
	after := Belief{Held: true, Expiry: packet.NeverExpires}.AfterFarewell(packet.Properties{}.WithNumber(packet.SessionExpiry, 0))
	for flags, want := range map[byte]Verdict{0: New, packet.FlagSessionPresent: Resumed} {
		if got := after.Judge(&packet.Connect{Version: packet.V5}, &packet.Connack{Flags: flags}, time.Time{}); got != want {
			t.Errorf("with the flags %d, the verdict is %s", flags, got)
		}
	}
}

func TestIDsThatRiseWhileAllAreInUseProveNothing(t *testing.T) {
	var in Inbound
	for id := range uint16(50) {
		p := &packet.Publish{Message: packet.Message{QoS: 2}, ID: id + 1}
		fresh, _ := in.Receive(p)
		in.Accept(nil, p, fresh)
	}
	if in.Redeliveries.RisingIDs {
		t.Error("a broker that takes the lowest free id would do the same")
	}
}
