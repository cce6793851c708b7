package main

import (
	"encoding/json"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// retainMany publishes retained messages at every QoS, and returns their JSON lines.
func retainMany(sh *shell, count int) string {
	var lines strings.Builder
	for n := range count {
		fmt.Fprintf(&lines, `{"topic":"r/%05d","qos":%d,"retain":true,"encoding":"text","payload":"%s"}`+"\n", n, n%3, strings.Repeat("x", 400))
	}
	sh.mqtk("pub", "--json").reading(lines.String()).succeeds()
	return lines.String()
}

func sortedLines(text string) string { return strings.Join(slices.Sorted(strings.Lines(text)), "") }

func TestRetainedListOutlastsMosquittosQueue(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t, "set_tcp_nodelay true") // or else each window of QoS 2 waits 40 ms
	want := retainMany(sh, 3300)                    // more than its window and queue hold, and than stays in memory
	for _, version := range []string{"5", "311"} {
		list := sh.mqtk("retained", "list", "--json", "-V", version).succeeds()
		sameText(t, "the list", sortedLines(list.stdout.String()), want)
	}
	sh.mqtk("retained", "clear", "r/#", "--yes").exits(exit.OK).stderr.is("mqtk: removed 3300 retained messages\n")
	sh.mqtk("retained", "list").exits(exit.OK).stdout.is("")
}

func TestRetainedBackupOutlastsAShortQueue(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t, "max_queued_messages 30", "set_tcp_nodelay true")
	lines := numbered(`{"topic":"r/%03d","qos":1,"retain":true,"encoding":"text","payload":"x"}`, 1, 90)
	sh.mqtk("pub", "--json").reading(lines).succeeds()
	sameText(t, "the list", sortedLines(sh.mqtk("retained", "list", "--json", "-V", "311").succeeds().stdout.String()), lines)
}

// dropRetained has the proxy drop the retained messages that lose picks, by the number of their SUBSCRIBE and their place in its answer.
func dropRetained(proxy *mqtttest.Proxy, lose func(round, place int) bool) {
	proxy.SetHook(func(int, mqtttest.Direction) mqtttest.Hook {
		round, place := 0, 0
		return func(p packet.Packet) []packet.Packet {
			switch p.Type() {
			case packet.SUBACK:
				round, place = round+1, 0
			case packet.PUBLISH:
				if place++; lose(round, place) {
					return nil
				}
			}
			return []packet.Packet{p}
		}
	})
}

func TestRetainedListRepairsSilentDrops(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t)
	want := retainMany(sh, 300)
	dropRetained(proxy, func(round, place int) bool { return round <= 2 && place%10 == round })
	sameText(t, "the list", sortedLines(sh.mqtk("retained", "list", "--json", "-V", "5").succeeds().stdout.String()), want)
}

func TestRetainedListRepairsDropsOfMessagesThatExpire(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t)
	sh.mqtk("pub", "--json", "-r", "-q", "1", "-D", "publish", "message-expiry-interval", "3600").reading(numbered(`{"topic":"r/%03d","payload":"x"}`, 1, 300)).succeeds()
	dropRetained(proxy, func(round, place int) bool { return round <= 2 && place%10 >= 5+round })
	sameText(t, "the list", sortedLines(sh.mqtk("retained", "list").succeeds().stdout.String()), numbered("r/%03d x", 1, 300))
}

func TestRetainedListExpectsAMessageToExpire(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t)
	sh.mqtk("pub", "-r", "-q", "1", "-D", "publish", "message-expiry-interval", "3600", "r", "x").succeeds()
	dropRetained(proxy, func(round, _ int) bool { return round > 1 })
	sh.mqtk("retained", "list", "--json").succeeds().stdout.await(`"topic":"r"`)
}

func TestRetainedListWarnsWhenEveryRoundIsCutAlike(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t)
	retainMany(sh, 300)
	dropRetained(proxy, func(_, place int) bool { return place > 200 })
	if lines := strings.Count(sh.mqtk("retained", "list").warns("may be missing").stdout.String(), "\n"); lines != 200 {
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
	addr := mockBroker(t, func(p packet.Packet) (string, bool) {
		var reply []packet.Packet
		switch p := p.(type) {
		case *packet.Connect:
			reply = append(reply, &packet.Connack{})
		case *packet.Subscribe:
			reply = append(reply, &packet.Suback{Kind: packet.SUBACK, ID: p.ID, Reasons: []packet.Reason{0}})
		case *packet.Pingreq:
			if len(late) > 0 {
				reply, late = append(reply, late[0]), late[1:]
			}
			reply = append(reply, message("live", false), &packet.Pingresp{}, message("live", false))
		}
		return string(mqtttest.Encode(packet.V5, reply...)), p.Type() == packet.DISCONNECT
	})
	newShell(t, addr).mqtk("retained", "list").succeeds().stdout.is("late/1 x\nlate/2 x\n")
}

func TestRetainedListFailsOnACutOrARefusal(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t, mqtttest.DenySubscription(t, "secret/#"))
	sh.mqtk("retained", "list", "open/#", "secret/#").fails(exit.Refused, `subscription to "secret/#"`)
	list := sh.mqtk("retained", "clear", "open/#", "--yes", "--idle", "1h").subscribed(proxy)
	proxy.Cut()
	list.fails(exit.Lost, "lost the connection.*nothing was removed")
}

func TestRetainedClearNoticesADenial(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t, mqtttest.ACLFile(t, "topic read #", "topic write a/open", "user owner", "topic readwrite #"))
	for _, name := range []string{"a/open", "a/locked"} {
		sh.mqtk("pub", "-u", "owner", "-r", "-q", "1", name, "x").succeeds()
	}
	sh.mqtk("retained", "clear", "a/#", "--yes", "-V", "311").fails(exit.Refused, `1 of 2 retained messages still there, such as "a/locked"`)
	sh.mqtk("retained", "clear", "a/#", "--yes", "-V", "5").fails(exit.Refused, `refused the publish to "a/locked".*1 of 1 retained message still there`)
}

func TestInspectTopicsReportsAtCtrlC(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("no signals")
	}
	sh, _ := onMosquitto(t)
	sh.mqtk("pub", "-r", "-q", "1", "kept", "x").succeeds()
	watch := sh.mqtk("inspect", "topics", "--json", "--duration", "0", "-d").start()
	watch.stderr.await(`<- SUBACK`)
	sh.mqtk("pub", "-l", "-q", "1", "-t", "live").reading("1\n2\nlast\n").succeeds()
	sh.mqtk("pub", "-q", "1", "mark", "x").succeeds()
	watch.stderr.await(`<- PUBLISH.*mark`)
	watch.signal(os.Interrupt)
	var report struct {
		Topics []struct {
			Topic, Value string
			Messages     int
			Rate         float64
			Retained     bool
		}
	}
	must(t, json.Unmarshal([]byte(watch.exits(exit.OK).stdout.String()), &report))
	var got string
	for _, e := range report.Topics[:2] {
		got += fmt.Sprintln(e.Topic, e.Value, e.Messages, e.Rate > 0, e.Retained)
	}
	sameText(t, "the report", got, "kept x 1 false true\nlive last 3 true false\n")
}
