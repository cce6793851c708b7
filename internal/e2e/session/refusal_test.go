package session_test

import (
	"os"
	"path/filepath"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestRefusedMessagesAreSetAside(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, mqtttest.ACLFile(t, "topic readwrite open"))
	state := t.TempDir()
	queue := []string{"pub", "--session", "out", "--state-dir", state, "--queue", "-q", "2"}
	sh.Mqtk(append(queue, "closed", "precious")...).Fails(exit.Refused, "Not authorized.*set 1 message aside")
	sh.Mqtk(append(queue, "open", "next")...).Succeeds()
	aside, err := os.ReadFile(filepath.Join(state, "sessions", "out.aside.jsonl"))
	e2e.Must(t, err)
	other, _ := e2e.OnMosquitto(t)
	other.Mqtk("sub", "-c", "-i", "reader", "-q", "2", "#", "-E").Succeeds()
	other.Mqtk("pub", "--json").Reading(string(aside)).Succeeds()
	other.Mqtk("sub", "-c", "-i", "reader", "-v", "-C", "1").Succeeds().Stdout.Is("closed precious\n")
}

func TestQueueReportsAMessageThatCannotLeave(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, "max_packet_size 100")
	queue := []string{"pub", "--session", "out", "--queue", "-V", "311", "-q", "1", "t"}
	sh.Mqtk(append(queue, e2e.Numbered("%d", 1, 100))...).Fails(exit.Lost, "closes it each time.*the input was stored.*--drop 1")
	sh.Mqtk("session", "flush", "out", "--drop", "1").Exits(exit.OK)
	sh.Mqtk(append(queue, "small")...).Succeeds()
}

func TestDropLeavesNoIDOpenOnTheBroker(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	sh.CreateSession("5", "2")
	pub := []string{"pub", "--session", "out", "-q", "2", "line"}
	e2e.OnEach(proxy, packet.PUBREL, e2e.Drop)
	first := sh.Mqtk(append(pub, "first", "-d")...).Start()
	first.Stderr.Await(`-> PUBREL`)
	first.Kill()
	proxy.SetHook(nil)
	sh.Mqtk("session", "flush", "out", "--drop", "1").Exits(exit.OK).Stderr.Is("mqtk: sent 1 message\n")
	sh.Mqtk(append(pub, "second")...).Succeeds()
	sh.Resume("-C", "2").Succeeds().Stdout.Is("first\nsecond\n")
}

func TestRemovalsWaitForTheOutbox(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	sh.CreateSession("5", "2")
	sh.Mqtk("pub", "-r", "-q", "1", "old", "value").Succeeds()
	lines := e2e.Numbered("%d", 1, 100)
	e2e.OnEach(proxy, packet.PUBLISH, e2e.Drop)
	pub := sh.Mqtk("pub", "--session", "out", "--queue", "-q", "2", "-t", "line", "-l", "-d").Reading(lines).Start()
	pub.Stderr.Await(`-> PUBLISH .*payload="20"`)
	pub.Signal(os.Interrupt)
	pub.Exits(130).Stderr.Await(`keeps 100 unsent messages`)
	proxy.SetHook(nil)
	sh.Mqtk("sub", "--session", "out", "-q", "1", "old", "--remove-retained", "-C", "1").Succeeds().Stdout.Is("value\n")
	sh.Publish("end\n")
	sh.Resume("-C", "101").Succeeds().Stdout.Is(lines + "end\n")
}

func TestRemovalsReportAnOutboxThatCannotLeave(t *testing.T) {
	t.Parallel()
	sh, mosquitto := e2e.OnMosquitto(t, "max_packet_size 200", mqtttest.ACLFile(t, "topic readwrite open"))
	mosquitto.Stop()
	sh.Mqtk("pub", "--session", "large", "--queue", "-q", "1", "open", e2e.Numbered("%d", 1, 100)).Exits(exit.OK)
	sh.Mqtk("pub", "--session", "denied", "--queue", "-q", "1", "closed", "x").Exits(exit.OK)
	mosquitto.Start()
	sh.Mqtk("sub", "--session", "large", "-q", "1", "open", "--remove-retained").Fails(exit.Refused, "keeps 1 unsent message.*--drop 1")
	sh.Mqtk("sub", "--session", "denied", "-q", "1", "open", "--remove-retained").Fails(exit.Refused, "set 1 message aside")
}

func TestRefusedUserNameIsNotKept(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, mqtttest.PasswordFile(t, map[string]string{"press": "secret"}))
	resume := []string{"sub", "--session", "s", "-P", "secret", "-q", "1", "t", "-E"}
	sh.Mqtk(append(resume, "-u", "press")...).Succeeds()
	sh.Mqtk(append(resume, "-u", "pres")...).Exits(exit.Rejected)
	sh.Mqtk(resume...).Succeeds()
}

func TestQueueGoesOnAfterARefusal(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, mqtttest.ACLFile(t, "topic readwrite open"))
	sh.Mqtk("sub", "-c", "-i", "reader", "-q", "1", "open", "-E").Succeeds()
	pub := sh.Mqtk("pub", "--session", "out", "--queue", "--json", "-q", "1").Start()
	pub.Send(`{"topic":"closed","payload":"a"}` + "\n")
	pub.Stderr.Await("Not authorized.*set 1 message aside.*going on.*\n")
	pub.Send(`{"topic":"open","payload":"b"}` + "\n")
	sh.Mqtk("sub", "-c", "-i", "reader", "-C", "1").Succeeds().Stdout.Is("b\n")
	pub.EndInput()
	pub.Exits(exit.Refused)
}

func TestRefusalRemovesOnlyANewFilter(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	sub := []string{"sub", "--session", "s", "-E"}
	sh.Mqtk(append(sub, "-q", "1", "old")...).Succeeds()
	e2e.OnEach(proxy, packet.SUBACK, func(p packet.Packet) []packet.Packet {
		for i := range p.(*packet.Suback).Reasons {
			p.(*packet.Suback).Reasons[i] = packet.QuotaExceeded
		}
		return []packet.Packet{p}
	})
	sh.Mqtk(append(sub, "-q", "2", "old", "new")...).Fails(exit.Refused, "stays in the session")
	sh.Mqtk("session", "show", "s").Succeeds().Stdout.Await(`Subscriptions  1\n  old  QoS 2  not confirmed`)
}

func TestCountsLeaveOutEarlierRuns(t *testing.T) {
	t.Parallel()
	sh, mosquitto := e2e.OnMosquitto(t)
	mosquitto.Stop()
	pub := []string{"pub", "--session", "out", "-q", "1", "-t", "t"}
	sh.Mqtk(append(pub, "--queue", "-l")...).Reading(e2e.Numbered("%d", 1, 100)).Exits(exit.OK)
	mosquitto.Start()
	sh.Mqtk(append(pub, "--json")...).Reading(`{"payload":1}`+"\nbroken\n").Fails(exit.Usage, "line 2: .*; 1 message sent before it")
}

func TestRemovalsAreNotAwaitedForEver(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for a timeout")
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	sh.Mqtk("pub", "-r", "-q", "1", "t", "kept").Succeeds()
	e2e.OnEach(proxy, packet.PUBACK, e2e.Drop)
	sh.Mqtk("sub", "t", "-C", "1", "--remove-retained", "--connect-timeout", "3").Fails(exit.Lost, "1 removal unconfirmed")
}
