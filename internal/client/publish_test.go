package client_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

func TestQoS0IsConfirmedByAPing(t *testing.T) {
	scripted(t, func(r *rig) {
		peer := r.connect(accepted)
		r.publish(0, 0)
		flushed := r.startFlush()
		peer.Want(`PUBLISH qos=0 topic="t" payload="1"`, `PUBLISH qos=0 topic="t" payload="2"`, "PINGREQ")
		r.wantTally(state.Tally{Accepted: 2})
		peer.Send(&packet.Pingresp{})
		r.noError(flushed())
		r.wantTally(state.Tally{Accepted: 2, Confirmed: 2})

		closed := background(r.client.Close)
		peer.Want("DISCONNECT")
		peer.WantEnd()
		r.noError(closed())
	})
}

func TestQoS0LostWithItsConnectionIsNeverASuccess(t *testing.T) {
	scripted(t, func(r *rig) {
		peer := r.connect(accepted)
		r.publish(0)
		peer.Drop()
		peer = r.accept(accepted)
		r.publish(0)
		flushed := r.startFlush()
		peer.Want(`PUBLISH qos=0 topic="t" payload="2"`, "PINGREQ")
		peer.Send(&packet.Pingresp{})
		_ = wantType[*client.LostError](r, flushed())
		r.wantTally(state.Tally{Accepted: 2, Confirmed: 1, Doubtful: 1})
	})
}

func TestBatchEndsAtTheFirstMessageThatIsNotAccepted(t *testing.T) {
	scripted(t, func(r *rig) {
		const most = 100
		peer := r.connect(&packet.Connack{Props: packet.Properties{}.WithNumber(packet.MaximumPacketSize, most)})
		var accepted []int
		err := r.client.PublishBatch(func(publish client.PublishFunc) error {
			for _, size := range []int{1, 2, most, 3} {
				m := packet.Message{Topic: []byte("t"), QoS: 1, Payload: bytes.Repeat([]byte("x"), size)}
				if err := publish(&m, state.Origin{}); err != nil {
					return err
				}
				accepted = append(accepted, size)
			}
			return nil
		})
		_ = wantType[*state.LimitError](r, err)
		if !slices.Equal(accepted, []int{1, 2}) {
			r.Fatalf("accepted the sizes %v, want 1 and 2", accepted)
		}
		r.noError(r.client.Send())
		peer.Want(`PUBLISH id=1 qos=1 topic="t" payload="x"`, `PUBLISH id=2 qos=1 topic="t" payload="xx"`)
		r.wantTally(state.Tally{Accepted: 2})
	})
}

func TestABatchMakesNoGarbage(t *testing.T) {
	scripted(t, func(r *rig) {
		r.connect(accepted)
		messages := []packet.Message{{Topic: []byte("t")}}
		var err error
		allocations := testing.AllocsPerRun(1000, func() { err = r.client.PublishBatch(client.All(messages)) })
		if allocations != 0 || err != nil {
			r.Fatalf("%v allocations, and %v", allocations, err)
		}
	})
}

func TestWindowSlides(t *testing.T) {
	scripted(t, func(r *rig) {
		peer := r.connect(&packet.Connack{Props: number(packet.ReceiveMaximum, 2)})
		r.publish(1, 1, 1, 1)
		peer.Want("PUBLISH id=1 ...", "PUBLISH id=2 ...")
		peer.WantNothing(time.Second)
		peer.Send(ack(packet.PUBACK, 2)) // out of order
		peer.Want("PUBLISH id=3 ...")
		peer.WantNothing(time.Second)
	})
}

func TestPublishWaitsForTheBroker(t *testing.T) {
	for _, qos := range []byte{0, 1} {
		scripted(t, func(r *rig) {
			r.connect(accepted) // and never read
			published := background(func() error {
				for {
					if err := r.client.Publish(&packet.Message{Topic: []byte("t"), Payload: make([]byte, 1000), QoS: qos}); err != nil {
						return err
					}
				}
			})
			synctest.Wait()
			if n := r.client.Tally().Accepted; n > 5000 {
				r.Fatalf("QoS %d: took %d messages that the broker did not", qos, n)
			}
			r.noError(r.client.Close())
			if err := published(); !errors.Is(err, client.ErrClosed) {
				r.Fatal(err)
			}
		})
	}
}

func TestResumeResendsWithIDsInOrder(t *testing.T) {
	scripted(t, func(r *rig) {
		r.persistent()
		peer := r.connect(accepted)
		r.publish(1, 2, 2)
		peer.Want("PUBLISH id=1 ...", "PUBLISH id=2 ...", "PUBLISH id=3 ...")
		peer.Send(ack(packet.PUBREC, 2))
		peer.Want("PUBREL id=2")
		peer.Drop()
		synctest.Wait()
		r.publish(2)

		peer = r.accept(resumed)
		peer.Want(`PUBLISH id=1 dup qos=1 topic="t" payload="1"`, "PUBREL id=2", "PUBLISH id=3 dup ...", "PUBLISH id=4 qos=2 ...")
		peer.Send(ack(packet.PUBACK, 1), &packet.Ack{Kind: packet.PUBCOMP, ID: 2, Reason: packet.PacketIDNotFound},
			ack(packet.PUBREC, 3), ack(packet.PUBREC, 4))
		peer.Want("PUBREL id=3", "PUBREL id=4")
		peer.Send(ack(packet.PUBCOMP, 3), ack(packet.PUBCOMP, 4))
		r.noError(r.client.Flush(r.Context()))
		r.wantTally(state.Tally{Accepted: 4, Confirmed: 4})
	})
}

func TestLostSessionPublishesAnewEvenAfterPubrec(t *testing.T) {
	scripted(t, func(r *rig) {
		r.persistent()
		peer := r.connect(accepted)
		r.publish(2, 2)
		peer.Want("PUBLISH ...", "PUBLISH ...")
		peer.Send(ack(packet.PUBREC, 1))
		peer.Want("PUBREL id=1")
		peer.Drop()
		r.accept(accepted).Want(`PUBLISH id=1 qos=2 topic="t" payload="1"`, `PUBLISH id=2 qos=2 topic="t" payload="2"`)
		if e := lastEvent[client.Connected](r); e.Verdict != state.Lost || e.Republished != 2 {
			r.Fatalf("%+v", e)
		}
	})
}

func TestRefusalStopsSendingAndFinishesTheRest(t *testing.T) {
	scripted(t, func(r *rig) {
		peer := r.connect(&packet.Connack{Props: number(packet.ReceiveMaximum, 2)})
		r.publish(1, 1, 1)
		peer.Want("PUBLISH id=1 ...", "PUBLISH id=2 ...")
		peer.Send(&packet.Ack{Kind: packet.PUBACK, ID: 1, Reason: packet.NotAuthorized, Props: packet.Properties{}.WithText(packet.ReasonString, "no\n")})
		peer.WantNothing(time.Second)
		peer.Send(ack(packet.PUBACK, 2))
		peer.Want("DISCONNECT")
		r.wantError(r.ended(), `the broker refused the publish to "t": Not authorized (0x87), "no\n"`)
		r.wantTally(state.Tally{Accepted: 3, Confirmed: 1, Refused: 1})
	})
}

func TestNewLimitsStopAResend(t *testing.T) {
	scripted(t, func(r *rig) {
		peer := r.connect(accepted)
		r.publish(2)
		peer.Drop()
		r.accept(&packet.Connack{Props: number(packet.MaximumQoS, 1)}).Want("DISCONNECT")
		_ = wantType[*state.LimitError](r, r.ended())
	})
}

func TestBrokerThatClosesOnEveryPublish(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Policy.Reconnect = client.Forever
		peer := r.connect(accepted)
		r.publish(1)
		for range 5 {
			peer.Want("PUBLISH ...")
			peer.Drop()
			peer = r.accept(accepted)
		}
		peer.Drop()
		if err := r.ended(); !errors.Is(err, client.ErrHopeless) {
			r.Fatal(err)
		}
	})
}

func TestPublisherLeavesQueuedMessagesWithTheBroker(t *testing.T) {
	scripted(t, func(r *rig) {
		r.persistent()
		r.opts.Handler = nil
		peer := r.connect(resumed)
		peer.Send(message(1, 1, "a"), message(2, 2, "b"))
		peer.WantNothing(time.Second)
	})
}
