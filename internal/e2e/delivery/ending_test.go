//go:build unix

package delivery_test

import (
	"os"
	"path/filepath"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestSignalEndsSubWithDisconnect(t *testing.T) {
	e2e.OnSignals(t, func(t *testing.T, s os.Signal, _ exit.Code) {
		sh, proxy := e2e.ThroughProxy(t)
		sh.Mqtk("pub", "-r", "a", "hello").Succeeds()
		sub := sh.Mqtk("sub", "a").Start()
		sub.Stdout.Await(`^hello\n`)
		goodbye := proxy.Expect(func(s mqtttest.Seen) bool { return s.Conn == 2 && s.Packet.Type() == packet.DISCONNECT })
		sub.Signal(s)
		sub.Succeeds()
		goodbye.Wait(t)
	})
}

func TestSignalEndsPubWithACount(t *testing.T) {
	e2e.OnSignals(t, func(t *testing.T, s os.Signal, unconfirmed exit.Code) {
		sh, proxy := e2e.ThroughProxy(t)
		pub := sh.Mqtk("pub", "-q", "1", "-t", "a", "-l", "-d").Start()
		pub.Send("1\n")
		pub.Stderr.Await(`<- PUBACK`)
		proxy.Freeze()
		pub.Send("2\n3\n")
		pub.Stderr.Await(`-> PUBLISH .*payload="3"`)
		pub.Signal(s)
		pub.Exits(unconfirmed).Stderr.Await(`^mqtk: .*; 2 messages unconfirmed, 1 confirmed`)
	})
}

func TestSignalEndsSandboxBroker(t *testing.T) {
	e2e.OnSignals(t, func(t *testing.T, s os.Signal, _ exit.Code) {
		sh, sandbox := e2e.OnSandbox(t)
		sh.Mqtk("sub", "a", "-d").Start().Stderr.Await(`<- SUBACK`)
		sandbox.Signal(s)
		sandbox.Succeeds()
	})
}

func TestSubIntoHeadEndsQuietly(t *testing.T) {
	t.Parallel()
	for name, lines := range map[string]int{"with no further message": 1, "in a flood": 20_000} {
		e2e.Parallel(t, name, func(t *testing.T) {
			sh, proxy := e2e.ThroughProxy(t)
			head := sh.Tool("head", "-1")
			sub := sh.Mqtk("sub", "a").PipedTo(head).Subscribed(proxy)
			sh.Mqtk("pub", "-t", "a", "-l").Reading(e2e.Numbered("message %d", 1, lines)).Succeeds()
			head.Succeeds().Stdout.Is("message 1\n")
			sub.Succeeds()
		})
	}
}

func TestUnwrittenMessageStaysWithBroker(t *testing.T) {
	e2e.InConfirmedModes(t, func(t *testing.T, version, qos string) {
		full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
		if err != nil {
			t.Skipf("this system has no device that is always full: %v", err)
		}
		sh, _ := e2e.OnMosquitto(t)
		sub := []string{"sub", "-V", version, "-c", "-i", "x", "-q", qos, "-t", "a"}
		sh.Mqtk(append(sub, "-E")...).Succeeds()
		sh.Mqtk("pub", "-q", qos, "a", "precious").Succeeds()

		sh.Mqtk(sub...).Into(full).Fails(exit.Failure, `cannot write the output: no space left on device`)
		sh.Mqtk("pub", "-q", qos, "a", "later").Succeeds()
		sh.Mqtk(append(sub, "-C", "1")...).Succeeds().Stdout.Is("precious\n")
	})
}

func TestSignalBeforeTheSubackFailsASetUp(t *testing.T) {
	e2e.OnSignals(t, func(t *testing.T, s os.Signal, unconfirmed exit.Code) {
		sh, proxy := e2e.ThroughProxy(t)
		e2e.OnEach(proxy, packet.SUBSCRIBE, e2e.Drop)
		sub := sh.Mqtk("sub", "a", "-E", "-d").Start()
		sub.Stderr.Await(`-> SUBSCRIBE`)
		sub.Signal(s)
		sub.Exits(unconfirmed).Stderr.Await(`before the broker had confirmed the subscriptions`)
	})
}

func TestTimeLimitEndsTheWaitForAPipesReader(t *testing.T) {
	t.Parallel()
	sh := e2e.WithoutBroker(t)
	pipe := filepath.Join(sh.Home, "pipe")
	sh.Tool("mkfifo", pipe).Succeeds()
	sh.Mqtk("sub", "a", "-W", "1", "--output", pipe).Exits(exit.TimedOut)
}

func TestHalfAMessageIsNotIdleness(t *testing.T) {
	t.Parallel()
	broker := e2e.MockBroker(t, func(p packet.Packet) (reply string, hangUp bool) {
		switch p := p.(type) {
		case *packet.Connect:
			return "\x20\x02\x00\x00", false
		case *packet.Subscribe:
			suback := packet.Suback{Kind: packet.SUBACK, ID: p.ID, Reasons: []packet.Reason{packet.Success}}
			return string(suback.Append(nil, packet.V311)) + "\x30\x08\x00\x01ahal", false
		}
		return "", false
	})
	e2e.NewShell(t, broker).Mqtk("sub", "a", "-V", "311", "--idle", "1").Fails(exit.Lost, "part of a message came, and the rest did not within --idle 1s")
}

func TestSetUpOutlastsAClosedPipe(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for -W to run out")
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	e2e.OnEach(proxy, packet.SUBSCRIBE, e2e.Drop)
	r, w, err := os.Pipe()
	e2e.Must(t, err)
	e2e.Must(t, r.Close())
	sh.Mqtk("sub", "a", "-E", "-W", "2").Into(w).Exits(exit.TimedOut)
}
