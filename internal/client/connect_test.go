package client_test

import (
	"errors"
	"testing"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestAutoFallsBackAndKeepsTheVersion(t *testing.T) {
	for name, turnDown := range map[string]func(*mqtttest.Peer){
		"code 1":      func(p *mqtttest.Peer) { p.SendBytes([]byte{0x20, 2, 0, 1}) },
		"reason 0x84": func(p *mqtttest.Peer) { p.Send(&packet.Connack{Code: packet.UnsupportedVersion}) },
		"a close":     (*mqtttest.Peer).Drop,
	} {
		t.Run(name, func(t *testing.T) {
			scripted(t, func(r *rig) {
				r.opts.Connect.Version = 0
				connected := r.startConnect()
				first := r.broker.Accept()
				turnDown(first)
				second := r.accept(accepted)
				r.noError(connected())
				second.Drop()
				third := r.accept(accepted)
				if first.Connect.Version != packet.V5 || second.Connect.Version != packet.V311 || third.Connect.Version != packet.V311 {
					r.Fatalf("versions %v, %v, %v", first.Connect.Version, second.Connect.Version, third.Connect.Version)
				}
			})
		})
	}
}

func TestFirstConnectionFailsAtOnce(t *testing.T) {
	for name, c := range map[string]struct {
		version packet.Version
		answer  []byte
		want    string
	}{
		"credentials under auto": {0, []byte{0x20, 3, 0, 0x86, 0}, "the broker refused the connection: Bad user name or password (0x86)"},
		"version when fixed":     {packet.V5, []byte{0x20, 2, 0, 1}, "the broker refused the connection: Unsupported protocol version (1)"},
		"unavailable":            {packet.V311, []byte{0x20, 2, 0, 3}, "the broker refused the connection: Server unavailable (3)"},
		"close when fixed":       {packet.V5, nil, "cannot reach script: it closed the connection without a CONNACK"},
		"present after clean":    {packet.V311, []byte{0x20, 2, 1, 0}, "its CONNACK sets Session Present after a clean start"},
		"no CONNACK first":       {packet.V311, []byte{0xD0, 0}, "it sent PINGRESP before its CONNACK"},
	} {
		t.Run(name, func(t *testing.T) {
			scripted(t, func(r *rig) {
				r.opts.Connect.Version = c.version
				start, connected := time.Now(), r.startConnect()
				peer := r.broker.Accept()
				peer.SendBytes(c.answer)
				peer.Drop()
				r.wantError(connected(), c.want)
				r.wantElapsed(start, 0)
			})
		})
	}
}

func TestSilentListenerTimesOutOnce(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Connect.Version = 0
		start, connected := time.Now(), r.startConnect()
		r.broker.Accept().WantEnd()
		r.wantError(connected(), "cannot reach script: it accepted the connection but sent no CONNACK within 10s")
		r.wantElapsed(start, 10*time.Second)
	})
}

func TestRetryWaitsForALateBroker(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Policy.Connect = time.Minute
		r.broker.Down.Store(true)
		time.AfterFunc(20*time.Second, func() { r.broker.Down.Store(false) })
		connected := r.startConnect()
		r.accept(&packet.Connack{Code: packet.ServerBusy})
		r.accept(accepted)
		r.noError(connected())
	})
}

func TestReconnectKeepsAssignedIDSessionAndWill(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Connect = packet.Connect{
			Version: packet.V5, Clean: true, Props: number(packet.SessionExpiry, 60),
			Will: &packet.Message{Topic: []byte("gone"), QoS: 1},
		}
		r.connect(&packet.Connack{Props: packet.Properties{}.WithText(packet.AssignedClientID, "given")}).Drop()
		got := r.accept(resumed).Connect
		if want := `CONNECT version=5 id="given" clean=0 keepalive=0 session_expiry_interval=60 will=(qos=1 topic="gone" payload="")`; got.String() != want {
			r.Fatalf("got %v", &got)
		}
	})
}

func TestGivesUpWhenReconnectRunsOut(t *testing.T) {
	scripted(t, func(r *rig) {
		peer := r.connect(accepted)
		r.publish(1, 1)
		r.broker.Down.Store(true)
		start := time.Now()
		peer.Drop()
		r.wantError(r.ended(), "lost the connection to script: the broker closed it; gave up reconnecting: connection refused")
		r.wantElapsed(start, 30*time.Second)
		if n := r.client.Tally().Unconfirmed(); n != 2 {
			r.Fatalf("%d unconfirmed", n)
		}
	})
}

func TestFinalEndings(t *testing.T) {
	scripted(t, func(r *rig) {
		r.connect(accepted).Send(&packet.Disconnect{Reason: packet.SessionTakenOver})
		r.wantError(r.ended(), "lost the connection to script: the broker ended it: Session taken over (0x8E)")
	})
	scripted(t, func(r *rig) {
		r.connect(accepted).Send(&packet.Disconnect{Reason: packet.ServerShuttingDown})
		r.accept(&packet.Connack{Code: packet.Banned})
		r.wantError(r.ended(), "the broker refused the connection: Banned (0x8A)")
	})
}

func TestQuickClosesAreNamedAndSlowDown(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Policy.Reconnect = client.Forever
		r.connect(accepted).Drop()
		if lastEvent[client.Interrupted](r).Flapping {
			r.Fatal("one close is no pattern")
		}
		for range 12 {
			r.accept(accepted).Drop()
		}
		start := time.Now()
		if !lastEvent[client.Interrupted](r).Flapping {
			r.Fatal("not reported as flapping")
		}
		r.accept(accepted)
		if pause := time.Since(start); pause < 8*time.Second || pause > 16*time.Second {
			r.Fatalf("paused %v", pause)
		}
	})
}

func TestPingsAtTheServersKeepAliveAndFindsHalfOpen(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Connect.KeepAlive = 60
		peer, start := r.connect(&packet.Connack{Props: number(packet.ServerKeepAlive, 10)}), time.Now()
		time.Sleep(7 * time.Second)
		r.publish(0) // traffic does not put the ping off
		peer.Want("PUBLISH ...", "PINGREQ")
		r.wantElapsed(start, 10*time.Second)
		peer.Send(&packet.Pingresp{})
		peer.Want("PINGREQ")
		peer.WantEnd()
		r.wantElapsed(start, 25*time.Second)
		_ = wantType[*client.SilentError](r, lastEvent[client.Interrupted](r).Cause)
		r.accept(accepted)
	})
}

func TestKeepAliveZeroIsSilent(t *testing.T) {
	scripted(t, func(r *rig) { r.connect(accepted).WantNothing(48 * time.Hour) })
}

func TestHalfOpenIsFoundWhileAWriteIsBlocked(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Connect.KeepAlive = 10
		r.connect(accepted) // and never read
		start := time.Now()
		r.noError(r.client.Publish(&packet.Message{Topic: []byte("t"), Payload: make([]byte, 1<<20), QoS: 1}))
		flushed := r.startFlush()
		peer := r.accept(accepted)
		if took := time.Since(start); took < 15*time.Second || took > 16*time.Second {
			r.Fatalf("reconnected after %v", took)
		}
		peer.Want("PUBLISH id=1 qos=1 ...")
		peer.Send(ack(packet.PUBACK, 1))
		r.noError(flushed())
	})
}

func TestBrokerThatReadsSlowlyIsNotHalfOpen(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Connect.KeepAlive = 10
		peer := r.connect(accepted)
		const count = 8
		for range count {
			r.noError(r.client.Publish(&packet.Message{Topic: []byte("t"), Payload: make([]byte, 256<<10), QoS: 1}))
		}
		r.noError(r.client.Send())
		for range count { // 40 s without a byte from the broker
			time.Sleep(5 * time.Second)
			peer.Want("PUBLISH ...")
		}
		peer.Want("PINGREQ")
	})
}

func TestBrokerThatOnlyAnswersPingsIsGivenUp(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Connect.KeepAlive = 30
		peer := r.connect(accepted)
		r.publish(2)
		peer.Want("PUBLISH ...")
		for range 3 {
			peer.Want("PINGREQ")
			peer.Send(&packet.Pingresp{})
		}
		if err := r.ended(); !errors.Is(err, client.ErrStalled) {
			r.Fatal(err)
		}
	})
}

func TestAnswersThatWaitedForTheHandlerShowNoStall(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Connect.KeepAlive, r.gate = 30, make(chan struct{})
		peer := r.connect(accepted)
		peer.Send(&packet.Publish{Message: packet.Message{Topic: []byte("job")}})
		for range 4 {
			peer.Want("PINGREQ")
		}
		r.publish(1)
		peer.Want("PUBLISH ...")
		close(r.gate)
		for range 4 {
			peer.Send(&packet.Pingresp{})
		}
		peer.WantNothing(time.Second)
		peer.Send(ack(packet.PUBACK, 1))
		r.noError(r.client.Flush(r.Context()))
	})
}
