package retained_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// retainMany publishes retained messages at every QoS, and returns their JSON lines.
func retainMany(sh *e2e.Shell, count int) string {
	var lines strings.Builder
	for n := range count {
		fmt.Fprintf(&lines, `{"topic":"r/%05d","qos":%d,"retain":true,"encoding":"text","payload":"%s"}`+"\n", n, n%3, strings.Repeat("x", 400))
	}
	sh.Mqtk("pub", "--json").Reading(lines.String()).Succeeds()
	return lines.String()
}

func sortedLines(text string) string { return strings.Join(slices.Sorted(strings.Lines(text)), "") }

func TestRetainedListOutlastsMosquittosQueue(t *testing.T) {
	e2e.SkipIfShort(t, "it moves 3,300 messages several times")
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, "set_tcp_nodelay true") // or else each window of QoS 2 waits 40 ms
	want := retainMany(sh, 3300)                        // more than its window and queue hold, and than stays in memory
	for _, version := range []string{"5", "311"} {
		list := sh.Mqtk("retained", "list", "--json", "-V", version).Succeeds()
		e2e.SameText(t, "the list", sortedLines(list.Stdout.String()), want)
	}
	sh.Mqtk("retained", "clear", "r/#", "--yes").Exits(exit.OK).Stderr.Is("mqtk: removed 3300 retained messages\n")
	sh.Mqtk("retained", "list").Exits(exit.OK).Stdout.Is("")
}

func TestRetainedBackupOutlastsAShortQueue(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, "max_queued_messages 30", "set_tcp_nodelay true")
	lines := e2e.Numbered(`{"topic":"r/%03d","qos":1,"retain":true,"encoding":"text","payload":"x"}`, 1, 90)
	sh.Mqtk("pub", "--json").Reading(lines).Succeeds()
	e2e.SameText(t, "the list", sortedLines(sh.Mqtk("retained", "list", "--json", "-V", "311").Succeeds().Stdout.String()), lines)
}

// dropRetained has the proxy drop the retained messages that lose picks, by the number of their SUBSCRIBE and their place in its answer.
func dropRetained(proxy *mqtttest.Proxy, lose func(round, place int) bool) {
	proxy.SetHook(func(int, mqtttest.Direction) mqtttest.Hook {
		round, place := 0, 0
		return func(p packet.Packet) []packet.Packet {
			switch p.Type() {
			case packet.SUBACK:
				round++
				place = 0
			case packet.PUBLISH:
				place++
				if lose(round, place) {
					return nil
				}
			}
			return []packet.Packet{p}
		}
	})
}

func TestRetainedListRepairsSilentDrops(t *testing.T) {
	e2e.SkipIfShort(t, "it waits out several rounds")
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	want := retainMany(sh, 300)
	dropRetained(proxy, func(round, place int) bool { return round <= 2 && place%10 == round })
	e2e.SameText(t, "the list", sortedLines(sh.Mqtk("retained", "list", "--json", "-V", "5").Succeeds().Stdout.String()), want)
}

func TestRetainedListRepairsDropsOfMessagesThatExpire(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	sh.Mqtk("pub", "--json", "-r", "-q", "1", "-D", "publish", "message-expiry-interval", "3600").Reading(e2e.Numbered(`{"topic":"r/%03d","payload":"x"}`, 1, 300)).Succeeds()
	dropRetained(proxy, func(round, place int) bool { return round <= 2 && place%10 >= 5+round })
	e2e.SameText(t, "the list", sortedLines(sh.Mqtk("retained", "list").Succeeds().Stdout.String()), e2e.Numbered("r/%03d x", 1, 300))
}

func TestRetainedListExpectsAMessageToExpire(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	sh.Mqtk("pub", "-r", "-q", "1", "-D", "publish", "message-expiry-interval", "3600", "r", "x").Succeeds()
	dropRetained(proxy, func(round, _ int) bool { return round > 1 })
	sh.Mqtk("retained", "list", "--json").Succeeds().Stdout.Await(`"topic":"r"`)
}

func TestRetainedListWarnsWhenEveryRoundIsCutAlike(t *testing.T) {
	e2e.SkipIfShort(t, "it waits out many rounds")
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	retainMany(sh, 300)
	dropRetained(proxy, func(_, place int) bool { return place > 200 })
	if lines := strings.Count(sh.Mqtk("retained", "list").Warns("may be missing").Stdout.String(), "\n"); lines != 200 {
		t.Errorf("%d lines, want the 200 that came", lines)
	}
}

// The broker holds a retained message back until the ping, and floods live ones meanwhile.
func TestRetainedListEndsByPingAndIgnoresLiveMessages(t *testing.T) {
	t.Parallel()
	message := func(name string, retain bool) packet.Packet {
		return &packet.Publish{Message: packet.Message{Topic: []byte(name), Payload: []byte("x"), Retain: retain}}
	}
	late := []packet.Packet{message("late/1", true), message("late/2", true)}
	addr := e2e.MockBroker(t, func(p packet.Packet) (string, bool) {
		var reply []packet.Packet
		switch p := p.(type) {
		case *packet.Connect:
			reply = append(reply, &packet.Connack{})
		case *packet.Subscribe:
			reply = append(reply, &packet.Suback{Kind: packet.SUBACK, ID: p.ID, Reasons: []packet.Reason{0}})
		case *packet.Pingreq:
			if len(late) > 0 {
				reply = append(reply, late[0])
				late = late[1:]
			}
			reply = append(reply, message("live", false), &packet.Pingresp{}, message("live", false))
		}
		return string(mqtttest.Encode(packet.V5, reply...)), p.Type() == packet.DISCONNECT
	})
	e2e.NewShell(t, addr).Mqtk("retained", "list").Succeeds().Stdout.Is("late/1 x\nlate/2 x\n")
}

func TestRetainedListFailsOnACutOrARefusal(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t, mqtttest.DenySubscription(t, "secret/#"))
	sh.Mqtk("retained", "list", "open/#", "secret/#").Fails(exit.Refused, `subscription to "secret/#"`)
	list := sh.Mqtk("retained", "clear", "open/#", "--yes", "--idle", "1h").Subscribed(proxy)
	proxy.Cut()
	list.Fails(exit.Lost, "lost the connection.*nothing was removed")
}

func TestRetainedClearNoticesADenial(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, mqtttest.ACLFile(t, "topic read #", "topic write a/open", "user owner", "topic readwrite #"))
	for _, name := range []string{"a/open", "a/locked"} {
		sh.Mqtk("pub", "-u", "owner", "-r", "-q", "1", name, "x").Succeeds()
	}
	sh.Mqtk("retained", "clear", "a/#", "--yes", "-V", "311").Fails(exit.Refused, `1 of 2 retained messages still there, such as "a/locked"`)
	sh.Mqtk("retained", "clear", "a/#", "--yes", "-V", "5").Fails(exit.Refused, `refused the publish to "a/locked".*1 of 1 retained message still there`)
}

func TestRetainedListOutlastsADownloadThatIsLongerThanTheKeepAlive(t *testing.T) {
	e2e.SkipIfShort(t, "the download takes four seconds")
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	firmware := strings.Repeat("x", 200_000)
	sh.Mqtk("pub", "fw", "-r", "-q", "1", "-s").Reading(firmware).Succeeds()
	proxy.Slow(mqtttest.Pace{RoundTrip: 100 * time.Millisecond, BytesASecond: 50_000})
	sh.Mqtk("retained", "list", "-k", "1").Succeeds().Stdout.Is("fw " + firmware + "\n")
}
