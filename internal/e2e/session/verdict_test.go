package session_test

import (
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

const (
	lastSeen   = `last seen \d{4}-\d\d-\d\d \d\d:\d\d:\d\d \(\w+ ago\)`
	waysOut    = `\(hint: .*--on-mismatch continue.*--on-mismatch reset`
	unexpected = `the broker has an unexpected session for client id "twin": expected Session Present 0.*the CONNACK said 1\. Likely another client`
)

func TestSessionResumesAfterRestartWithPersistence(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, mosquitto := e2e.OnMosquitto(t, "persistence true")
		sh.CreateSession(version, "2")
		sh.Publish("before\n")
		mosquitto.Restart()
		sh.Publish("after\n")
		sh.Resume("-C", "2").Succeeds().Stdout.Is("before\nafter\n")
		wantVerdicts(sh, state.New, state.Resumed)
	})
}

func TestSessionIsLostAfterRestartWithoutPersistence(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, mosquitto := e2e.OnMosquitto(t)
		sh.CreateSession(version, "2")
		sh.Publish("gone\n")
		mosquitto.Restart()
		sh.Resume("-E").Warns(`the broker has lost session "plant": expected Session Present 1, but the CONNACK said 0; ` + lastSeen +
			`\. Likely the broker restarted without persistence.*messages published in between are missing.*\(hint: .*mqtk session show plant`)
		sh.IsDrained()
		wantVerdicts(sh, state.New, state.Lost, state.Resumed)
	})
}

func TestHeldPacketIDIsForgottenAfterLoss(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		mosquitto := mqtttest.StartMosquitto(t)
		proxy := mqtttest.StartProxy(t, mosquitto.Addr)
		sh := e2e.NewShell(t, proxy.Addr)
		direct := e2e.NewShell(t, mosquitto.Addr)
		sh.CreateSession(version, "2")

		e2e.OnEach(proxy, packet.PUBREL, e2e.Drop)
		received := proxy.ExpectType(packet.PUBREC)
		sub := sh.Resume().Start()
		direct.Publish("same\n")
		held := received.Wait(t).Packet.(*packet.Ack).ID
		sub.Kill()
		proxy.SetHook(nil)
		mosquitto.Restart()

		delivery := proxy.ExpectType(packet.PUBLISH)
		sub = sh.Resume("-C", "2").Subscribed(proxy)
		direct.Publish("same\nnext\nspare\n")
		if id := delivery.Wait(t).Packet.(*packet.Publish).ID; id != held {
			t.Fatalf("the broker used packet id %d, so the held id %d is not put to the test", id, held)
		}
		sub.Warns(`has lost session`).Stdout.Is("same\nnext\n")
	})
}

func TestPubSendsUnconfirmedMessagesAnewAfterLoss(t *testing.T) {
	e2e.InConfirmedModes(t, func(t *testing.T, version, qos string) {
		mosquitto := mqtttest.StartMosquitto(t)
		proxy := mqtttest.StartProxy(t, mosquitto.Addr)
		sh := e2e.NewShell(t, proxy.Addr)
		out := []string{"pub", "--session", "out", "-V", version, "-q", qos, "line"}
		e2e.OnEach(proxy, packet.PUBLISH, e2e.Drop)
		sent := proxy.ExpectType(packet.PUBLISH)
		pub := sh.Mqtk(append(out, "first")...).Start()
		sent.Wait(t)
		pub.Kill()
		proxy.SetHook(nil)
		mosquitto.Restart()

		sh.CreateSession(version, "2")
		sh.Mqtk(append(out, "second")...).Warns(`has lost session "out".*publishing 1 unconfirmed message again, which may arrive twice`)
		sh.Resume("-C", "2").Succeeds().Stdout.Is("first\nsecond\n")
	})
}

func TestRetainedMessageComesOnceAndOutlivesSession(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, _ := e2e.OnMosquitto(t)
		sh.Mqtk("pub", "-r", "-q", "1", "line", "retained").Succeeds()
		create := []string{"-V", version, "-i", "reader", "-q", "1", "-t", "line", "-C", "1"}
		sh.Resume(create...).Succeeds().Stdout.Is("retained\n")

		// Naming the filter again is no reason to subscribe again.
		sh.Resume("-t", "line", "-q", "1", "-E").Succeeds()
		sh.IsDrained()

		sh.Publish("discarded with the session\n")
		sh.Mqtk("session", "rm", "plant").Exits(exit.OK)
		sh.Resume(create...).Succeeds().Stdout.Is("retained\n")
		wantVerdicts(sh, state.New)
	})
}

func TestSessionExpires(t *testing.T) {
	t.Parallel()
	sh, mosquitto := e2e.OnMosquitto(t, "log_type debug")
	sh.CreateSession("5", "1", "-x", "1", "-i", "brief")
	e2e.Eventually(t, "the broker expires the session", func() bool { return strings.Contains(mosquitto.Log(), "Expiring client brief") })
	sh.Resume("-E", "-x", "1h").Warns(`session "plant" has expired: expected Session Present 1, but the CONNACK said 0; ` + lastSeen +
		`\. The broker was to keep it for only 1s.*\(hint: ask for a longer expiry with -x`)
	sh.IsDrained()
	wantVerdicts(sh, state.New, state.Expired, state.Resumed)
}

func TestUnexpectedSessionFailsUntilSettled(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		meet := func(t *testing.T) *e2e.Shell {
			sh, proxy := e2e.ThroughProxy(t)
			sh.Mqtk("sub", "-V", version, "-c", "-i", "twin", "-q", "1", "-t", "line", "-E").Succeeds()
			sh.Publish("theirs\n")
			acknowledged := e2e.CountAcknowledgements(proxy)
			sh.Resume("-V", version, "-i", "twin", "-q", "1", "-t", "line").Fails(exit.Mismatch, unexpected+`.*`+waysOut).Stdout.Is("")
			sh.Resume().Fails(exit.Mismatch, unexpected).Stdout.Is("")
			if n := acknowledged.Load(); n > 0 {
				t.Fatalf("%d messages of the other session were acknowledged", n)
			}
			return sh
		}
		e2e.Parallel(t, "continue", func(t *testing.T) {
			sh := meet(t)
			sh.Resume("--on-mismatch", "continue", "-C", "1").Warns(unexpected + `.*Taking it over`).Stdout.Is("theirs\n")
			sh.IsDrained()
			wantVerdicts(sh, state.Unexpected, state.Unexpected, state.Unexpected, state.Resumed)
		})
		e2e.Parallel(t, "reset", func(t *testing.T) {
			sh := meet(t)
			sh.Resume("--on-mismatch", "reset", "-E").Warns(unexpected + `.*Discarded it on both sides`)
			sh.IsDrained()
			wantVerdicts(sh, state.Unexpected, state.Unexpected, state.Unexpected, state.New, state.Resumed)
		})
	})
}

func TestLossStaysOnRecordUntilSettled(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		for policy, then := range map[string][]state.Verdict{"continue": {state.Resumed}, "reset": {state.New, state.Resumed}} {
			e2e.Parallel(t, policy, func(t *testing.T) {
				sh, mosquitto := e2e.OnMosquitto(t)
				sh.CreateSession(version, "1")
				mosquitto.Restart()
				sh.Resume("--on-mismatch", "fail", "-E").Fails(exit.Mismatch, `has lost session "plant".*the CONNACK said 0.*`+waysOut)
				// That connection made a session, so the broker now says that it has one.
				sh.Resume("--on-mismatch", "fail", "-E").Fails(exit.Mismatch, `has lost session "plant".*an earlier CONNACK said 0.*`+lastSeen)
				sh.Resume("--on-mismatch", policy, "-E").Warns(`has lost session "plant"`)
				sh.IsDrained()
				wantVerdicts(sh, append([]state.Verdict{state.New, state.Lost, state.Lost, state.Lost}, then...)...)
			})
		}
	})
}

func TestVerdictIsUnknownUnder31(t *testing.T) {
	t.Parallel()
	sh, mosquitto := e2e.OnMosquitto(t)
	sh.CreateSession("31", "2")
	sh.Publish("queued\n")
	sh.Resume("--on-mismatch", "fail", "-C", "1").Succeeds().Stdout.Is("queued\n")

	// A loss cannot be seen, so every run subscribes again.
	mosquitto.Restart()
	sh.Resume("--on-mismatch", "fail", "-E").Succeeds()
	sh.IsDrained()
	wantVerdicts(sh, state.Unknown, state.Unknown, state.Unknown, state.Unknown)
}

func TestSessionWarnsOfWeakSubscription(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		for name, c := range map[string]struct{ config, qos, warning, mended string }{
			"QoS 0":           {"max_qos 2", "0", `"line" is subscribed at QoS 0, so the broker queues nothing.*-q 1`, "1"},
			"downgraded to 1": {"max_qos 1", "2", `granted QoS 1 for "line", not QoS 2, so messages may arrive twice.*-q 1`, "1"},
			"downgraded to 0": {"max_qos 0", "1", `granted QoS 0 for "line", not QoS 1, .*none are queued`, ""},
		} {
			e2e.Parallel(t, name, func(t *testing.T) {
				sh, _ := e2e.OnMosquitto(t, c.config)
				sh.Resume("-V", version, "-t", "line", "-q", c.qos, "-E").Warns(c.warning)
				sh.Resume("-E").Warns(c.warning)
				if c.mended != "" {
					sh.Resume("-q", c.mended, "-E").Succeeds()
				}
			})
		}
	})
}

func TestSessionWarnsOfZeroExpiry(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	sh.Resume("-t", "line", "-q", "1", "-x", "0", "-E").Warns(`the session expiry is 0, so the broker queues nothing between runs.*-x `)
}

func TestSessionWarnsOfExpiryCutShort(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	e2e.OnEach(proxy, packet.CONNACK, func(p packet.Packet) []packet.Packet {
		connack := p.(*packet.Connack)
		connack.Props = connack.Props.WithNumber(packet.SessionExpiry, 3600)
		return []packet.Packet{connack}
	})
	sh.Resume("-t", "line", "-q", "1", "-E").Warns(`the broker cut the session expiry from never to 1h.*-x 3600`)
	sh.Resume("-x", "7d", "-E").Warns(`from 7d to 1h`)
	sh.Resume("-x", "3600", "-E").Succeeds()
	sh.Resume("-E").Succeeds()
}
