package main

import (
	"errors"
	"fmt"
)

const (
	heldConnections = 10_000
	benchMemory     = 250 * megabyte
	benchBuffers    = 10 * 2 * 256 << 10 // each publisher has two for writing
)

func benchRow(qos int, target float64) row {
	return row{name: fmt.Sprintf("bench pub, QoS %d", qos), job: linesToStandIn, target: target, memory: benchMemory, long: true, buffers: benchBuffers,
		mqtk: fmt.Sprintf("bench pub -V 5 -q %d --pubs 10 --size 100 --rate 0 --count {n}", qos) + connect,
		peer: "mosquitto_pub -V 5 -q 0 -l" + connect,
		note: "bench pub has 10 publishers and 100-byte messages, and its peer is always mosquitto_pub -l at QoS 0. " +
			"Its long run may also fill 5 MB of write buffers."}
}

// connectionsToStandIn counts the connections that were open at one time.
func connectionsToStandIn(t trial) (usage, int, error) {
	broker, err := startStandIn(0)
	if err != nil {
		return usage{}, 0, err
	}
	u, err := t.run(broker.port(), nil, nil)
	_, protocolErr := broker.stop()
	return u, broker.mostOpen, errors.Join(err, protocolErr)
}
