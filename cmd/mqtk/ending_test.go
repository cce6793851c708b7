//go:build unix

package main

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// onSignals runs a test in parallel for Ctrl-C and SIGTERM, with the code for unconfirmed work.
func onSignals(t *testing.T, test func(t *testing.T, s os.Signal, unconfirmed exit.Code)) {
	t.Parallel()
	parallel(t, "Ctrl-C", func(t *testing.T) { test(t, os.Interrupt, 130) })
	parallel(t, "SIGTERM", func(t *testing.T) { test(t, syscall.SIGTERM, 143) })
}

func TestSignalEndsSubWithDisconnect(t *testing.T) {
	onSignals(t, func(t *testing.T, s os.Signal, _ exit.Code) {
		sh, proxy := throughProxy(t)
		sh.mqtk("pub", "-r", "a", "hello").succeeds()
		sub := sh.mqtk("sub", "a").start()
		sub.stdout.await(`^hello\n`)
		goodbye := proxy.Expect(func(s mqtttest.Seen) bool { return s.Conn == 2 && s.Packet.Type() == packet.DISCONNECT })
		sub.signal(s)
		sub.succeeds()
		goodbye.Wait(t)
	})
}

func TestSignalEndsPubWithACount(t *testing.T) {
	onSignals(t, func(t *testing.T, s os.Signal, unconfirmed exit.Code) {
		sh, proxy := throughProxy(t)
		pub := sh.mqtk("pub", "-q", "1", "-t", "a", "-l", "-d").start()
		pub.send("1\n")
		pub.stderr.await(`<- PUBACK`)
		proxy.Freeze()
		pub.send("2\n3\n")
		pub.stderr.await(`-> PUBLISH .*payload="3"`)
		pub.signal(s)
		pub.exits(unconfirmed).stderr.await(`^mqtk: .*; 2 messages unconfirmed, 1 confirmed`)
	})
}

func TestSignalEndsSandboxBroker(t *testing.T) {
	onSignals(t, func(t *testing.T, s os.Signal, _ exit.Code) {
		sh, sandbox := onSandbox(t)
		sh.mqtk("sub", "a", "-d").start().stderr.await(`<- SUBACK`)
		sandbox.signal(s)
		sandbox.succeeds()
	})
}

func TestSubIntoHeadEndsQuietly(t *testing.T) {
	t.Parallel()
	for name, lines := range map[string]int{"with no further message": 1, "in a flood": 20_000} {
		parallel(t, name, func(t *testing.T) {
			sh, proxy := throughProxy(t)
			head := sh.tool("head", "-1")
			sub := sh.mqtk("sub", "a").pipedTo(head).subscribed(proxy)
			sh.mqtk("pub", "-t", "a", "-l").reading(numbered("message %d", 1, lines)).succeeds()
			head.succeeds().stdout.is("message 1\n")
			sub.succeeds()
		})
	}
}

func TestUnwrittenMessageStaysWithBroker(t *testing.T) {
	inConfirmedModes(t, func(t *testing.T, version, qos string) {
		full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
		if err != nil {
			t.Skipf("this system has no device that is always full: %v", err)
		}
		sh, _ := onMosquitto(t)
		sub := []string{"sub", "-V", version, "-c", "-i", "x", "-q", qos, "-t", "a"}
		sh.mqtk(append(sub, "-E")...).succeeds()
		sh.mqtk("pub", "-q", qos, "a", "precious").succeeds()

		sh.mqtk(sub...).into(full).fails(exit.Failure, `cannot write the output: no space left on device`)
		sh.mqtk("pub", "-q", qos, "a", "later").succeeds()
		sh.mqtk(append(sub, "-C", "1")...).succeeds().stdout.is("precious\n")
	})
}

func TestSignalBeforeTheSubackFailsASetUp(t *testing.T) {
	onSignals(t, func(t *testing.T, s os.Signal, unconfirmed exit.Code) {
		sh, proxy := throughProxy(t)
		onEach(proxy, packet.SUBSCRIBE, drop)
		sub := sh.mqtk("sub", "a", "-E", "-d").start()
		sub.stderr.await(`-> SUBSCRIBE`)
		sub.signal(s)
		sub.exits(unconfirmed).stderr.await(`before the broker had confirmed the subscriptions`)
	})
}

func TestTimeLimitEndsTheWaitForAPipesReader(t *testing.T) {
	t.Parallel()
	sh := newShell(t, deadAddr(t))
	pipe := filepath.Join(sh.home, "pipe")
	sh.tool("mkfifo", pipe).succeeds()
	sh.mqtk("sub", "a", "-W", "1", "--output", pipe).exits(exit.TimedOut)
}

func TestHalfAMessageIsNotIdleness(t *testing.T) {
	t.Parallel()
	broker := mockBroker(t, func(p packet.Packet) (reply string, hangUp bool) {
		switch p := p.(type) {
		case *packet.Connect:
			return "\x20\x02\x00\x00", false
		case *packet.Subscribe:
			suback := packet.Suback{Kind: packet.SUBACK, ID: p.ID, Reasons: []packet.Reason{packet.Success}}
			return string(suback.Append(nil, packet.V311)) + "\x30\x08\x00\x01ahal", false
		}
		return "", false
	})
	newShell(t, broker).mqtk("sub", "a", "-V", "311", "--idle", "1").fails(exit.Lost, "part of a message came, and the rest did not within --idle 1s")
}

func TestSetUpOutlastsAClosedPipe(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t)
	onEach(proxy, packet.SUBSCRIBE, drop)
	r, w, err := os.Pipe()
	must(t, err)
	must(t, r.Close())
	sh.mqtk("sub", "a", "-E", "-W", "2").into(w).exits(exit.TimedOut)
}
