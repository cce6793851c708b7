package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
)

const (
	heldConnections  = 10_000
	benchMemory      = 250 * megabyte
	connectionMemory = 100 * megabyte
	benchBuffers     = 10 * 2 * 256 << 10 // each publisher has two for writing
	storms           = 10
	// A run of the template is made long enough for the start of the process not to hide its cost.
	templateFactor = 10

	jsonTemplate = `{"id":"{stamp}","device":{client},"at":{now_ms},"temp":{random:10.0:30.0},"state":"{choice:on|off}"}`
)

func benchRows() []row {
	const toStandIn = " -V 5 -h 127.0.0.1 -p {port}"
	const held = "The rows of 10,000 connections count connections, and their memory target is 100 MB. That of the other bench rows is 250 MB."
	return []row{
		benchPubRow(0, 10),
		benchPubRow(1, 8),
		{name: "bench run, a JSON template", job: templateToStandIn, target: 0.5, brief: true, memory: benchMemory,
			mqtk: "bench run {file}" + toStandIn,
			peer: ownProgram + " bench run {file}.fixed" + toStandIn,
			note: fmt.Sprintf("The template has five fields, and its peer is mqtk with a fixed payload of 100 bytes. Both send %d times the messages shown.", templateFactor)},
		{name: "bench conn", job: connectionsToStandIn, limit: heldConnections, memory: connectionMemory, note: held,
			mqtk: "bench conn --clients {n} --duration 1s" + toStandIn},
		{name: "bench run, ten storms", job: stormsToStandIn, limit: heldConnections, memory: connectionMemory, note: held,
			mqtk: "bench run {file}" + toStandIn},
	}
}

func benchPubRow(qos int, target float64) row {
	return row{name: fmt.Sprintf("bench pub, QoS %d", qos), job: linesToStandIn, target: target, memory: benchMemory, long: true, buffers: benchBuffers,
		mqtk: fmt.Sprintf("bench pub -V 5 -q %d --pubs 10 --size 100 --rate 0 --count {n}", qos) + connect,
		peer: "mosquitto_pub -V 5 -q 0 -l" + connect,
		note: "bench pub has 10 publishers and 100-byte messages, and its peer is always mosquitto_pub -l at QoS 0. " +
			"Its long run may also fill 5 MB of write buffers."}
}

// runOnStandIn returns the stand-in once it has stopped.
func (t trial) runOnStandIn() (usage, *standIn, error) {
	broker, err := startStandIn(0)
	if err != nil {
		return usage{}, new(standIn), err
	}
	u, err := t.run(broker.port(), nil, nil)
	_, protocolErr := broker.stop()
	return u, broker, errors.Join(err, protocolErr)
}

// connectionsToStandIn counts the connections that were open at one time.
func connectionsToStandIn(t trial) (usage, int, error) {
	u, broker, err := t.runOnStandIn()
	return u, broker.mostOpen, err
}

// templateToStandIn offers the scenario with a template in {file}, and with a fixed payload in {file}.fixed.
func templateToStandIn(t trial) (usage, int, error) {
	group := fmt.Sprintf("groups:\n- clients: 10\n  publish: %s\n  count: %d\n", topicName, t.messages*templateFactor)
	err := errors.Join(os.WriteFile(t.file(), []byte(group+"  payload: '"+jsonTemplate+"'\n"), 0o600), os.WriteFile(t.file()+".fixed", []byte(group), 0o600))
	if err != nil {
		return usage{}, 0, err
	}
	u, broker, err := t.runOnStandIn()
	return u, broker.received / templateFactor, err
}

// stormsToStandIn has devices publish at QoS 1 through ten storms, and counts the connections that each round made.
func stormsToStandIn(t trial) (usage, int, error) {
	const clientsASecond = 3000 // that come back, at the least
	scenario := fmt.Sprintf("groups:\n- clients: %d\n  qos: 1\n  publish: dev/{client}\n  stages:\n  - {hold: 100ms, rate: %d}\n", t.messages, max(1, t.messages/5))
	scenario += strings.Repeat(fmt.Sprintf("  - storm: %dms\n", 100+1000*t.messages/clientsASecond), storms)
	if err := os.WriteFile(t.file(), []byte(scenario), 0o600); err != nil {
		return usage{}, 0, err
	}
	u, broker, err := t.runOnStandIn()
	return u, broker.connections / (storms + 1), err
}
