package delivery_test

import (
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestBothCarryOnAfterBrokerRestart(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		const count = 5000
		sh, mosquitto := e2e.OnMosquitto(t, "persistence true", "max_queued_messages 0")
		session := []string{"sub", "-V", version, "-c", "-i", "reader", "-q", "1", "-t", "a"}
		sh.Mqtk(append(session, "-E")...).Succeeds()
		sub := sh.Mqtk(session...).Start()
		pub := sh.Mqtk("pub", "-V", version, "-q", "1", "-t", "a", "-l").Start()

		pub.Send(e2e.Numbered("%d", 1, count/2))
		sub.Stdout.Await(`^1\n`)
		mosquitto.Stop()
		pub.Send(e2e.Numbered("%d", count/2+1, count))
		mosquitto.Start()
		pub.Send("end\n")
		pub.EndInput()

		pub.Exits(exit.OK).Stderr.Await(`lost the connection.*reconnecting\n(.*\n)*.*reconnected`)
		sub.Stderr.Await(`lost the connection.*reconnecting\n(.*\n)*.*reconnected.*the session is intact`)
		sub.Stdout.Await(`^end\n`)
		got := e2e.FirstArrivals(sub.Stdout.String())
		want := e2e.Numbered("%d", 1, count) + "end\n"
		if got != want {
			t.Errorf("messages are missing or out of order: %d bytes without the repeats, want %d", len(got), len(want))
		}
	})
}

func TestPubCountsWhenBrokerStaysAway(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		mosquitto := mqtttest.StartMosquitto(t)
		proxy := mqtttest.StartProxy(t, mosquitto.Addr)
		pub := e2e.NewShell(t, proxy.Addr).Mqtk("pub", "-V", version, "-q", "1", "-t", "a", "-l", "--retry", "300ms", "-d").Start()
		pub.Send("1\n2\n")
		pub.Stderr.Await(`<- PUBACK id=2`)

		proxy.Freeze()
		pub.Send("3\n4\n5\n")
		pub.Stderr.Await(`-> PUBLISH .*payload="5"`)
		mosquitto.Kill()
		proxy.Thaw()
		pub.Exits(exit.Lost).Stderr.Await(`^mqtk: lost the connection.*gave up reconnecting.*; 3 messages unconfirmed, 2 confirmed`)
	})
}

func TestPubGivesUpOnBrokerThatClosesOnEveryPublish(t *testing.T) {
	e2e.SkipIfShort(t, "it waits between reconnects")
	t.Parallel()
	// Under 3.1.1 this is how mosquitto answers a packet that is too large.
	sh, _ := e2e.OnMosquitto(t, "max_packet_size 100")
	sh.Mqtk("pub", "-V", "311", "-q", "1", "--retry", "1h", "a", strings.Repeat("x", 200)).
		Exits(exit.Lost).Stderr.Await(`^mqtk: .*closes it each time a message is sent; 1 message unconfirmed, 0 confirmed`)
}

func TestSubSubscribesAgainWhenSessionIsGone(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, mosquitto := e2e.OnMosquitto(t)
		sub := sh.Mqtk("sub", "-V", version, "-c", "-i", "x", "-q", "1", "a", "-C", "1", "-d").Start()
		sub.Stderr.Await(`<- SUBACK`)
		mosquitto.Restart()
		// Warnings and the trace come from different goroutines, so either may be first.
		const warning = `^mqtk: warning: .*the broker has lost the session.*subscribing again`
		sub.Stderr.Await(warning + `(?s:.*)<- SUBACK|<- SUBACK(?s:.*)` + warning)
		sh.Mqtk("pub", "-q", "1", "a", "after").Succeeds()
		sub.Exits(exit.OK).Stdout.Is("after\n")
	})
}

func TestIdleIsNoSuccessWithoutABroker(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	sub := sh.Mqtk("sub", "a", "--idle", "1s").Subscribed(proxy)
	e2e.OnEach(proxy, packet.CONNECT, e2e.Drop)
	proxy.Cut()
	sub.Exits(exit.Lost).Stderr.Await(`not regained within --idle 1s`)
}

func TestRetryWaitsForTheBroker(t *testing.T) {
	t.Parallel()
	mosquitto := mqtttest.StartMosquitto(t)
	proxy := mqtttest.StartProxy(t, mosquitto.Addr)
	mosquitto.Stop()
	pub := e2e.NewShell(t, proxy.Addr).Mqtk("pub", "-V", "5", "-q", "1", "a", "b", "--retry", "1m", "-d").Start()
	pub.Stderr.Await(`-> CONNECT`)
	pub.Stderr.Await(`-> CONNECT`)
	mosquitto.Start()
	pub.Exits(exit.OK).Stderr.Await(`<- PUBACK`)
}

// mosquitto 2.0.11 gives no reason for a takeover, and under 3.1.1 no broker can.
func TestSilentTakeoverIsNamed(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	first := sh.Mqtk("sub", "-V", "311", "-i", "twin", "a").Subscribed(proxy)
	sh.Mqtk("sub", "-V", "311", "-i", "twin", "a").Start()
	first.Stderr.Await(`^mqtk: warning: .*takeover by another client with the same client id.*-i`)
}

func TestHalfOpenConnectionIsRegained(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for the keep-alive to run out")
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, proxy := e2e.ThroughProxy(t)
		sub := sh.Mqtk("sub", "-V", version, "-k", "1", "-c", "-i", "x", "-q", "2", "a", "-C", "2").Subscribed(proxy)
		pub := sh.Mqtk("pub", "-V", version, "-k", "1", "-c", "-i", "y", "-q", "2", "-t", "a", "-l").Start()
		pub.Send("before\n")
		sub.Stdout.Await(`^before\n`)

		proxy.Freeze()
		pub.Send("meanwhile\n")
		pub.EndInput()
		for _, p := range []*e2e.Process{sub, pub} {
			p.Stderr.Await(`silent for 1.5s, so the connection is half-open; reconnecting`)
		}
		proxy.Thaw()
		pub.Exits(exit.OK)
		sub.Exits(exit.OK).Stdout.Is("before\nmeanwhile\n")
	})
}

func TestIdleEndsAlthoughConnectionsKeepClosing(t *testing.T) {
	t.Parallel()
	addr := e2e.MockBroker(t, func(p packet.Packet) (reply string, hangUp bool) {
		if subscribe, ok := p.(*packet.Subscribe); ok {
			return string(mqtttest.Encode(packet.V311, &packet.Suback{Kind: packet.SUBACK, ID: subscribe.ID, Reasons: []packet.Reason{0}})), true
		}
		return string(mqtttest.Encode(packet.V311, &packet.Connack{})), false
	})
	e2e.NewShell(t, addr).Mqtk("sub", "-V", "311", "t", "--idle", "1s").Exits(exit.Lost).Stderr.Await("messages may be waiting")
}
