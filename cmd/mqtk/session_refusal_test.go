package main

import (
	"os"
	"path/filepath"
	"testing"

	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestRefusedMessagesAreSetAside(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t, mqtttest.ACLFile(t, "topic readwrite open"))
	state := t.TempDir()
	queue := []string{"pub", "--session", "out", "--state-dir", state, "--queue", "-q", "2"}
	sh.mqtk(append(queue, "closed", "precious")...).fails(exit.Refused, "Not authorized.*set 1 message aside")
	sh.mqtk(append(queue, "open", "next")...).succeeds()
	aside, err := os.ReadFile(filepath.Join(state, "sessions", "out.aside.jsonl"))
	must(t, err)
	other, _ := onMosquitto(t)
	other.mqtk("sub", "-c", "-i", "reader", "-q", "2", "#", "-E").succeeds()
	other.mqtk("pub", "--json").reading(string(aside)).succeeds()
	other.mqtk("sub", "-c", "-i", "reader", "-v", "-C", "1").succeeds().stdout.is("closed precious\n")
}

func TestQueueReportsAMessageThatCannotLeave(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t, "max_packet_size 100")
	queue := []string{"pub", "--session", "out", "--queue", "-V", "311", "-q", "1", "t"}
	sh.mqtk(append(queue, numbered("%d", 1, 100))...).fails(exit.Lost, "closes it each time.*the input was stored.*--drop 1")
	sh.mqtk("session", "flush", "out", "--drop", "1").exits(exit.OK)
	sh.mqtk(append(queue, "small")...).succeeds()
}

func TestDropLeavesNoIDOpenOnTheBroker(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t)
	sh.setUp("5", "2")
	pub := []string{"pub", "--session", "out", "-q", "2", "line"}
	onEach(proxy, packet.PUBREL, drop)
	first := sh.mqtk(append(pub, "first", "-d")...).start()
	first.stderr.await(`-> PUBREL`)
	first.kill()
	proxy.SetHook(nil)
	sh.mqtk("session", "flush", "out", "--drop", "1").exits(exit.OK).stderr.is("mqtk: sent 1 message\n")
	sh.mqtk(append(pub, "second")...).succeeds()
	sh.resume("-C", "2").succeeds().stdout.is("first\nsecond\n")
}

func TestRemovalsWaitForTheOutbox(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t)
	sh.setUp("5", "2")
	sh.mqtk("pub", "-r", "-q", "1", "old", "value").succeeds()
	lines := numbered("%d", 1, 100)
	onEach(proxy, packet.PUBLISH, drop)
	pub := sh.mqtk("pub", "--session", "out", "--queue", "-q", "2", "-t", "line", "-l", "-d").reading(lines).start()
	pub.stderr.await(`-> PUBLISH .*payload="20"`)
	pub.signal(os.Interrupt)
	pub.exits(130).stderr.await(`keeps 100 unsent messages`)
	proxy.SetHook(nil)
	sh.mqtk("sub", "--session", "out", "-q", "1", "old", "--remove-retained", "-C", "1").succeeds().stdout.is("value\n")
	sh.publish("end\n")
	sh.resume("-C", "101").succeeds().stdout.is(lines + "end\n")
}

func TestRemovalsReportAnOutboxThatCannotLeave(t *testing.T) {
	t.Parallel()
	sh, mosquitto := onMosquitto(t, "max_packet_size 200", mqtttest.ACLFile(t, "topic readwrite open"))
	mosquitto.Stop()
	sh.mqtk("pub", "--session", "large", "--queue", "-q", "1", "open", numbered("%d", 1, 100)).exits(exit.OK)
	sh.mqtk("pub", "--session", "denied", "--queue", "-q", "1", "closed", "x").exits(exit.OK)
	mosquitto.Start()
	sh.mqtk("sub", "--session", "large", "-q", "1", "open", "--remove-retained").fails(exit.Refused, "keeps 1 unsent message.*--drop 1")
	sh.mqtk("sub", "--session", "denied", "-q", "1", "open", "--remove-retained").fails(exit.Refused, "set 1 message aside")
}

func TestRefusedUserNameIsNotKept(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t, mqtttest.PasswordFile(t, map[string]string{"press": "secret"}))
	resume := []string{"sub", "--session", "s", "-P", "secret", "-q", "1", "t", "-E"}
	sh.mqtk(append(resume, "-u", "press")...).succeeds()
	sh.mqtk(append(resume, "-u", "pres")...).exits(exit.Rejected)
	sh.mqtk(resume...).succeeds()
}

func TestQueueGoesOnAfterARefusal(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t, mqtttest.ACLFile(t, "topic readwrite open"))
	sh.mqtk("sub", "-c", "-i", "reader", "-q", "1", "open", "-E").succeeds()
	pub := sh.mqtk("pub", "--session", "out", "--queue", "--json", "-q", "1").start()
	pub.send(`{"topic":"closed","payload":"a"}` + "\n")
	pub.stderr.await("Not authorized.*set 1 message aside.*going on.*\n")
	pub.send(`{"topic":"open","payload":"b"}` + "\n")
	sh.mqtk("sub", "-c", "-i", "reader", "-C", "1").succeeds().stdout.is("b\n")
	pub.endInput()
	pub.exits(exit.Refused)
}

func TestRefusalRemovesOnlyANewFilter(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t)
	sub := []string{"sub", "--session", "s", "-E"}
	sh.mqtk(append(sub, "-q", "1", "old")...).succeeds()
	onEach(proxy, packet.SUBACK, func(p packet.Packet) []packet.Packet {
		for i := range p.(*packet.Suback).Reasons {
			p.(*packet.Suback).Reasons[i] = packet.QuotaExceeded
		}
		return []packet.Packet{p}
	})
	sh.mqtk(append(sub, "-q", "2", "old", "new")...).fails(exit.Refused, "stays in the session")
	sh.mqtk("session", "show", "s").succeeds().stdout.await(`Subscriptions  1\n  old  QoS 2  not confirmed`)
}

func TestCountsLeaveOutEarlierRuns(t *testing.T) {
	t.Parallel()
	sh, mosquitto := onMosquitto(t)
	mosquitto.Stop()
	pub := []string{"pub", "--session", "out", "-q", "1", "-t", "t"}
	sh.mqtk(append(pub, "--queue", "-l")...).reading(numbered("%d", 1, 100)).exits(exit.OK)
	mosquitto.Start()
	sh.mqtk(append(pub, "--json")...).reading(`{"payload":1}`+"\nbroken\n").fails(exit.Usage, "line 2: .*; 1 message sent before it")
}

func TestRemovalsAreNotAwaitedForEver(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t)
	sh.mqtk("pub", "-r", "-q", "1", "t", "kept").succeeds()
	onEach(proxy, packet.PUBACK, drop)
	sh.mqtk("sub", "t", "-C", "1", "--remove-retained", "--connect-timeout", "3").fails(exit.Lost, "1 removal unconfirmed")
}
