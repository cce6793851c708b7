package client_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

func (r *rig) startSubscribe(grants *[]client.Grant, filters ...string) (wait func() error) {
	var subscriptions []packet.Subscription
	for _, filter := range filters {
		subscriptions = append(subscriptions, packet.Subscription{Filter: filter, QoS: 2})
	}
	return background(func() (err error) {
		*grants, err = r.client.Subscribe(r.Context(), subscriptions...)
		return err
	})
}

func TestSubscribeReturnsEachAnswer(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Policy.OutlastRefusals = true
		peer := r.connect(accepted)
		var grants []client.Grant
		subscribed := r.startSubscribe(&grants, "a", "b")
		peer.Want("SUBSCRIBE...")
		peer.Send(suback(1, 1, packet.NotAuthorized))
		r.noError(subscribed())

		refusal := wantType[*state.RefusedError](r, grants[1].Refusal)
		if grants[0] != (client.Grant{QoS: 1}) || refusal.Topic != "b" {
			r.Fatalf("grants %+v", grants)
		}
	})
}

func TestSubscribeAndUnsubscribeOutlastALostConnection(t *testing.T) {
	scripted(t, func(r *rig) {
		r.persistent()
		peer := r.connect(accepted)
		subscribed := r.startSubscribe(new([]client.Grant), "a")
		peer.Want("SUBSCRIBE...")
		peer.Drop()
		peer = r.accept(resumed)
		peer.Want("SUBSCRIBE...")
		peer.Send(suback(2, 2))
		r.noError(subscribed())

		unsubscribed := background(func() error { return r.client.Unsubscribe(r.Context(), "a") })
		peer.Want("UNSUBSCRIBE...")
		peer.Drop()
		peer = r.accept(resumed)
		peer.Want("UNSUBSCRIBE...")
		peer.Send(&packet.Suback{Kind: packet.UNSUBACK, ID: 4, Reasons: []packet.Reason{0}})
		r.noError(unsubscribed())
		if left := r.client.Subscriptions(); len(left) > 0 {
			r.Fatalf("still wants %+v", left)
		}
	})
}

func TestPingReturnsAfterTheMessagesBeforeItsAnswer(t *testing.T) {
	scripted(t, func(r *rig) {
		peer := r.connect(accepted)
		pinged := background(func() error { return r.client.Ping(r.Context()) })
		peer.Want("PINGREQ")
		peer.Send(message(0, 0, "before"), &packet.Pingresp{})
		r.noError(pinged())
		r.wantDelivered("t before")

		pinged = background(func() error { return r.client.Ping(r.Context()) })
		peer.Want("PINGREQ")
		peer.Drop()
		if err := pinged(); !errors.Is(err, client.ErrPingLost) {
			r.Fatalf("got %v", err)
		}
	})
}

func TestABlockedListenerStopsNothingAndMissesNothing(t *testing.T) {
	scripted(t, func(r *rig) {
		unblock := make(chan struct{})
		r.opts.Connect.KeepAlive = 10
		r.opts.Notify = func(e client.Event) {
			<-unblock
			r.notify(e)
		}
		r.connect(accepted).Drop()
		peer := r.accept(accepted)
		peer.Want("PINGREQ")
		peer.Send(message(1, 1, "x"))
		peer.Want("PUBACK...")

		close(unblock)
		synctest.Wait()
		if len(r.events) != 5 {
			r.Fatalf("events %+v", r.events)
		}
		if _, inOrder := r.events[2].(client.Interrupted); !inOrder {
			r.Fatalf("events %+v", r.events)
		}
	})
}

func TestUntilLiftsTheLimitsOfThePolicy(t *testing.T) {
	scripted(t, func(r *rig) {
		until := make(chan struct{})
		r.opts.Policy = client.Policy{Until: until}
		peer := r.connect(accepted)
		r.publish(1)
		peer.Want("PUBLISH...")
		peer.Send(&packet.Ack{Kind: packet.PUBACK, ID: 1, Reason: packet.NotAuthorized})
		if refused := lastEvent[client.Refused](r); refused.Total != 1 {
			r.Fatalf("event %+v", refused)
		}

		r.broker.Down.Store(true)
		peer.Drop()
		time.Sleep(time.Hour)
		start := time.Now()
		close(until)
		r.wantError(r.ended(), "lost the connection to script: the broker closed it; gave up reconnecting: connection refused")
		r.wantElapsed(start, 0)
	})
}

func TestHangUpsAreCountedWithoutReconnecting(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Policy = client.Policy{HangUps: 2}
		peer := r.connect(accepted)
		r.publish(1)
		peer.Want("PUBLISH...")
		peer.Drop()
		peer = r.accept(accepted)
		peer.Want("PUBLISH...")
		peer.Drop()
		if err := r.ended(); !errors.Is(err, client.ErrHopeless) {
			r.Fatalf("got %v", err)
		}
	})
}

func TestPublishFromFinishesWhatCameBeforeAFault(t *testing.T) {
	scripted(t, func(r *rig) {
		peer := r.connect(accepted)
		published := background(func() error {
			return r.client.PublishFrom(r.Context(), func() error {
				r.publish(1)
				return errors.New("bad line")
			})
		})
		peer.Want("PUBLISH...")
		peer.WantNothing(5 * time.Second)
		peer.Send(ack(packet.PUBACK, 1))
		peer.Want("DISCONNECT...")
		r.wantError(published(), "bad line")
		r.wantTally(state.Tally{Accepted: 1, Confirmed: 1})
	})
}
