package sub

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

const testIdle = 2 * time.Second

// startIdle runs --idle against a scripted broker. Call it in virtual time.
func startIdle(t *testing.T) (broker *mqtttest.Peer, ended <-chan error) {
	script := mqtttest.NewScript(t)
	s := newSelection(t, options{idle: testIdle, filters: []string{"a"}, client: client.Options{
		Broker:  script,
		Connect: packet.Connect{Version: packet.V5, Clean: true},
		Timeout: 10 * time.Second,
	}})
	opts := s.client
	opts.Subscriptions.Wanted, _ = s.subscriptions(nil, nil)
	opts.Handler = s.selector
	opts.Notify = s.progress.notify

	result := make(chan error, 1)
	go func() {
		c, err := client.Connect(context.Background(), opts)
		if err == nil {
			t.Cleanup(func() { _ = c.Close() })
			err = s.progress.awaitIdle(t.Context(), c)
		}
		result <- err
	}()
	broker = script.Accept()
	broker.Send(&packet.Connack{})
	broker.Want("SUBSCRIBE...")
	broker.Send(&packet.Suback{Kind: packet.SUBACK, ID: 1, Reasons: []packet.Reason{0}})
	return broker, result
}

func wantLost(t *testing.T, err error, cause string) {
	t.Helper()
	if exit.From(err).Code != exit.Lost || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want exit 7 and %q", err, cause)
	}
}

func TestQuietCountsOnceAPingIsAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		broker, ended := startIdle(t)
		broker.Want("PINGREQ")
		broker.Send(&packet.Publish{Message: packet.Message{Topic: []byte("a")}}, &packet.Pingresp{})
		broker.WantNothing(testIdle - time.Millisecond)
		broker.Want("PINGREQ")
		broker.Send(&packet.Pingresp{})
		if err := <-ended; !errors.Is(err, errFinished) {
			t.Errorf("got %v", err)
		}
	})
}

// mosquitto takes many seconds to release a large backlog, and answers a ping only after that.
func TestABrokerThatIsStillReleasingIsNeitherQuietNorDead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		broker, ended := startIdle(t)
		release := func(id uint16) {
			broker.Send(&packet.Ack{Kind: packet.PUBREL, ID: id})
			broker.Want("PUBCOMP...")
		}
		broker.Want("PINGREQ")
		release(1)
		broker.Send(&packet.Pingresp{})
		for id := range uint16(20) {
			broker.WantNothing(testIdle - time.Millisecond)
			release(id + 2)
		}

		broker.Want("PINGREQ")
		broker.Send(&packet.Pingresp{})
		if err := <-ended; !errors.Is(err, errFinished) {
			t.Errorf("got %v", err)
		}
	})
}

func TestADeadLinkIsNotQuiet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, ended := startIdle(t)
		wantLost(t, <-ended, "did not answer a ping")
	})
}

func TestHalfAMessageIsNotQuiet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		broker, ended := startIdle(t)
		broker.SendBytes([]byte{0x30, 20, 0, 1})
		wantLost(t, <-ended, "part of a message came")
	})
}
