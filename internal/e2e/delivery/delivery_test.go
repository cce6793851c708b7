package delivery_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/packet"
)

func TestFloodArrivesWholeAndInOrder(t *testing.T) {
	e2e.SkipIfShort(t, "it moves 200,000 messages four times")
	const count = 200_000
	lines := e2e.Numbered(`{"seq":%d,"temp":21.5}`, 1, count)
	program := e2e.ReleaseBuild(t)
	e2e.InConfirmedModes(t, func(t *testing.T, version, qos string) {
		sh, _ := e2e.OnMosquitto(t, "max_queued_messages 0")
		sh.Program = program
		session := []string{"sub", "-V", version, "-c", "-i", "reader"}
		sh.Mqtk(append(session, "-q", qos, "-t", "plant/#", "-E")...).Succeeds()

		sub := sh.Mqtk(append(session, "-C", strconv.Itoa(count))...).Start()
		sh.Mqtk("pub", "-V", version, "-q", qos, "-t", "plant/line", "-l").Reading(lines).Succeeds()
		sub.Succeeds().Stdout.Is(lines)
	})
}

func TestCountTakesOnlyWhatItPrints(t *testing.T) {
	e2e.InConfirmedModes(t, func(t *testing.T, version, qos string) {
		sh, _ := e2e.OnMosquitto(t)
		sub := []string{"sub", "-V", version, "-c", "-i", "x", "-q", qos, "-t", "jobs"}
		sh.Mqtk(append(sub, "-E")...).Succeeds()
		sh.Mqtk("pub", "-q", qos, "-t", "jobs", "-l").Reading(e2e.Numbered("%d", 1, 10)).Succeeds()

		for n := 1; n <= 10; n++ {
			sh.Mqtk(append(sub, "-C", "1")...).Succeeds().Stdout.Is(fmt.Sprintln(n))
		}
		sh.Mqtk("pub", "-q", qos, "jobs", "nothing was left").Succeeds()
		sh.Mqtk(append(sub, "-C", "1")...).Succeeds().Stdout.Is("nothing was left\n")
	})
}

func TestLoneMessageGoesAtOnce(t *testing.T) {
	t.Parallel()
	for _, qos := range []string{"0", "1", "2"} {
		e2e.Parallel(t, "q"+qos, func(t *testing.T) {
			sh, proxy := e2e.ThroughProxy(t)
			jq := sh.Tool("jq", "--unbuffered", ".temp")
			sub := sh.Mqtk("sub", "-q", qos, "-t", "plant/#", "-C", "3").PipedTo(jq).Subscribed(proxy)
			pub := sh.Mqtk("pub", "-q", qos, "-t", "plant/line", "-l").Start()
			for _, temp := range []string{"21", "22", "23"} {
				pub.Send(`{"temp":` + temp + "}\n")
				jq.Stdout.Await(`\A` + temp + `\n`)
			}
			pub.EndInput()
			pub.Succeeds()
			sub.Succeeds()
		})
	}
}

func TestTenMegabyteLineIsOneMessage(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, "max_packet_size 20000000")
	long := strings.Repeat("0123456789", 1<<20)
	sh.Mqtk("sub", "-c", "-i", "x", "-q", "1", "-t", "big", "-E").Succeeds()
	sh.Mqtk("pub", "-q", "1", "-t", "big", "-l").Reading("before\n" + long + "\nafter\n").Succeeds()
	sh.Mqtk("sub", "-c", "-i", "x", "-v", "-C", "3").Succeeds().Stdout.Is("big before\nbig " + long + "\nbig after\n")
}

func TestInflightBoundsUnconfirmedMessages(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		flags  []string
		window int
	}{
		"the Receive Maximum":    {[]string{"-V", "5"}, 7},
		"20 under 3.1.1":         {[]string{"-V", "311"}, 20},
		"--inflight":             {[]string{"-V", "311", "--inflight", "3"}, 3},
		"-M below the broker's":  {[]string{"-V", "5", "-M", "2"}, 2},
		"-M beyond the broker's": {[]string{"-V", "5", "-M", "50"}, 7},
	} {
		e2e.Parallel(t, name, func(t *testing.T) {
			sh, proxy := e2e.ThroughProxy(t, "max_inflight_messages 7")
			e2e.OnEach(proxy, packet.PUBACK, e2e.Drop)
			// By the first ping, pub has sent all that it is willing to.
			pub := sh.Mqtk(append([]string{"pub", "-q", "1", "-t", "a", "-l", "-k", "1", "-d"}, c.flags...)...).Reading(e2e.Numbered("%d", 1, 100)).Start()
			pub.Stderr.Await(`-> PUBLISH`)
			pub.Stderr.Await(`<- PINGRESP`)
			if sent := strings.Count(pub.Stderr.String(), "-> PUBLISH"); sent != c.window {
				t.Errorf("%d messages were in flight, want %d", sent, c.window)
			}
		})
	}
}

func TestWillOnlyAfterDeath(t *testing.T) {
	e2e.InVersions(t, e2e.AllVersions, func(t *testing.T, version string) {
		sh, proxy := e2e.ThroughProxy(t)
		watcher := sh.Mqtk("sub", "-q", "2", "-t", "status/#", "-v", "-C", "1").Subscribed(proxy)
		withWill := func(name string, args ...string) *e2e.Process {
			return sh.Mqtk(append(args, "-V", version, "--will-topic", "status/"+name, "--will-payload", "gone", "--will-qos", "1", "--will-retain")...)
		}
		withWill("pub", "pub", "a", "b").Succeeds()
		withWill("sub", "sub", "a", "-E").Succeeds()
		withWill("killed", "sub", "a").Subscribed(proxy).Kill()

		watcher.Succeeds().Stdout.Is("status/killed gone\n")
		sh.Mqtk("sub", "-q", "2", "status/#", "-C", "1", "--json").Succeeds().Stdout.Await(`"topic":"status/killed","qos":1,"retain":true,`)
	})
}
