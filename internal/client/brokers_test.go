package client_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

func refusal(kind packet.Type, id uint16, reason packet.Reason) *packet.Ack {
	return &packet.Ack{Kind: kind, ID: id, Reason: reason}
}

func TestIDInUseForAResendMeansReceived(t *testing.T) {
	scripted(t, func(r *rig) {
		r.persistent()
		peer := r.connect(accepted)
		r.publish(2)
		peer.Want("PUBLISH id=1 qos=2 ...")
		peer.Drop()

		peer = r.accept(resumed)
		peer.Want("PUBLISH id=1 dup qos=2 ...")
		for range 2 { // the broker repeats its own PUBREC too
			peer.Send(refusal(packet.PUBREC, 1, packet.PacketIDInUse))
			peer.Want("PUBREL id=1")
		}
		peer.Send(ack(packet.PUBCOMP, 1), refusal(packet.PUBCOMP, 1, packet.PacketIDNotFound))
		r.noError(r.client.Flush(r.Context()))
		r.wantTally(state.Tally{Accepted: 1, Confirmed: 1})
	})
}

func TestIDInUseForANewMessageIsReleasedAndTriedAgain(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Policy.Quota = time.Minute
		peer := r.connect(accepted)
		r.publish(2)
		peer.Want("PUBLISH id=1 qos=2 ...")
		peer.Send(refusal(packet.PUBREC, 1, packet.PacketIDInUse))
		peer.Want("PUBREL id=1")
		peer.Send(ack(packet.PUBCOMP, 1))
		peer.Want("PUBLISH id=1 qos=2 ...")
		r.wantTally(state.Tally{Accepted: 1})
	})
}

func TestRefusalForQuotaSlowsDown(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Policy.Quota = time.Minute
		peer := r.connect(accepted)
		r.publish(1, 1, 1)
		peer.Want("PUBLISH id=1 ...", "PUBLISH id=2 ...", "PUBLISH id=3 ...")
		peer.Send(refusal(packet.PUBACK, 1, packet.QuotaExceeded), ack(packet.PUBACK, 2), refusal(packet.PUBACK, 3, packet.MessageRateTooHigh))
		start := time.Now()
		peer.Want("PUBLISH id=1 qos=1 ...")
		r.wantElapsed(start, 100*time.Millisecond)
		peer.WantNothing(time.Second)
		peer.Send(ack(packet.PUBACK, 1))
		peer.Want("PUBLISH id=3 qos=1 ...")
		peer.Send(ack(packet.PUBACK, 3))
		r.noError(r.client.Flush(r.Context()))
		r.wantTally(state.Tally{Accepted: 3, Confirmed: 3})
		if !lastEvent[client.Throttled](r).MayReorder {
			r.Error("the change of order was not reported")
		}
	})
}

func TestRefusalForQuotaIsFinalInTheEnd(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Policy.Quota = 5 * time.Second
		peer := r.connect(accepted)
		r.publish(1)
		for start := time.Now(); time.Since(start) < 5*time.Second; {
			peer.Want("PUBLISH id=1 qos=1 ...")
			peer.Send(refusal(packet.PUBACK, 1, packet.QuotaExceeded))
		}
		_ = wantType[*state.RefusedError](r, r.ended())
		r.wantTally(state.Tally{Accepted: 1, Refused: 1})
	})
}

func TestFiltersGoEightToAPacket(t *testing.T) {
	for maxPacket, want := range map[uint32][]int{1000: {8, 8, 4}, 48: {7, 7, 6}} {
		scripted(t, func(r *rig) {
			for i := range 20 {
				r.subscribeTo(fmt.Sprintf("t%02d", i), 0)
			}
			peer := r.connect(&packet.Connack{Props: number(packet.MaximumPacketSize, maxPacket)})
			for _, count := range want { // with no answer in between
				if got := peer.Want("SUBSCRIBE ...").(*packet.Subscribe); len(got.Subscriptions) != count {
					r.Fatalf("got %v, want %d filters", got, count)
				}
			}
		})
	}
}

func TestSubackThatAFloodHasDisplacedIsAskedForAgain(t *testing.T) {
	scripted(t, func(r *rig) {
		for i := range 9 {
			r.subscribeTo(fmt.Sprint(i), 0)
		}
		peer := r.connect(accepted)
		peer.Want("SUBSCRIBE id=1 ...", "SUBSCRIBE id=2 ...")
		peer.Send(suback(1, make([]packet.Reason, 8)...))
		for range 100 {
			peer.Send(message(0, 0, "retained"))
		}
		peer.Want("PINGREQ")
		peer.Send(&packet.Pingresp{})
		again := peer.Want("SUBSCRIBE id=3 ...").(*packet.Subscribe)
		if want := (packet.Subscription{Filter: "8", RetainHandling: packet.RetainIfNew}); again.Subscriptions[0] != want {
			r.Fatalf("got %v", again)
		}
		peer.Send(suback(3, 0))
		r.noError(r.client.Flush(r.Context()))
	})
}

// token is a login whose password is new each time.
type token struct{ issued byte }

func (t *token) Password(context.Context) ([]byte, error) {
	t.issued++
	return []byte{t.issued}, nil
}

func (*token) Answered(bool) (bool, error) { return false, nil }

func (*token) Renews() bool { return true }

func TestExpiredTokenGetsOneReconnectEachTime(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Login = &token{}
		dismissal := &packet.Disconnect{Reason: packet.NotAuthorized}
		peer := r.connect(accepted)
		for range 2 {
			time.Sleep(time.Hour)
			peer.Send(dismissal)
			peer = r.accept(accepted)
		}
		peer.Send(dismissal)
		_ = wantType[*client.RejectedError](r, r.ended())
	})
}

func TestEvacuatedNodeIsTriedAgain(t *testing.T) {
	scripted(t, func(r *rig) {
		r.connect(accepted).Send(&packet.Disconnect{Reason: packet.UseAnotherServer})
		r.accept(&packet.Connack{Code: packet.UseAnotherServer})
		r.accept(accepted)
		if !lastEvent[client.Connected](r).Again {
			r.Error("it has not reconnected")
		}
	})
}

func TestHangUpAfterEveryPubrecIsHopeless(t *testing.T) {
	scripted(t, func(r *rig) {
		peer := r.connect(accepted)
		r.publish(2)
		for attempt := 1; ; attempt++ {
			peer.Want("PUBLISH id=1 ...")
			peer.Send(ack(packet.PUBREC, 1))
			peer.Want("PUBREL id=1")
			peer.Drop()
			if attempt == 6 {
				break
			}
			peer = r.accept(accepted)
		}
		if err := r.ended(); !errors.Is(err, client.ErrHopeless) {
			r.Fatal(err)
		}
	})
}

func TestClosingPingWaitsOnlyForTheTimeout(t *testing.T) {
	for _, keepAlive := range []uint16{0, 60} {
		scripted(t, func(r *rig) {
			r.opts.Connect.KeepAlive = keepAlive
			peer := r.connect(accepted)
			r.publish(0)
			start := time.Now()
			flushed := r.startFlush()
			peer.Want("PUBLISH ...", "PINGREQ")
			if err := flushed(); err == nil || !strings.Contains(err.Error(), "the ping that confirms QoS 0 messages had no answer within 10s") {
				r.Fatal(err)
			}
			r.wantElapsed(start, 10*time.Second)
		})
	}
}

func TestUploadThatARelayHasSwallowedGetsTime(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Connect.KeepAlive = 2
		peer := r.connect(accepted)
		r.noError(r.client.Publish(&packet.Message{Topic: []byte("t"), Payload: make([]byte, 400_000), QoS: 1}))
		flushed := r.startFlush()
		peer.Want("PUBLISH id=1 ...")
		for range 10 { // 20 s, as at 20 kB/s
			peer.Want("PINGREQ")
		}
		peer.Send(ack(packet.PUBACK, 1))
		r.noError(flushed())
	})
}

func TestLargePayloadKeepsItsPlace(t *testing.T) {
	scripted(t, func(r *rig) {
		peer := r.connect(accepted)
		large := strings.Repeat("large", 1<<20)
		published := background(func() error {
			buffer := []byte(large)
			err := r.client.Publish(&packet.Message{Topic: []byte("t"), Payload: buffer})
			clear(buffer)
			return errors.Join(err, r.client.Publish(&packet.Message{Topic: []byte("t"), Payload: []byte("small")}), r.client.Send())
		})
		for _, want := range []string{large, "small"} {
			if got := peer.Want("PUBLISH ...").(*packet.Publish); string(got.Payload) != want {
				r.Fatalf("got %d bytes, want %d", len(got.Payload), len(want))
			}
		}
		r.noError(published())
	})
}
