package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

const (
	captureName   = "capture"
	captureMemory = 100 * megabyte
	captureTarget = 10
	// largeCapture times the usual number of messages makes about 1 GB.
	largeCapture = 14
)

// reportCapture reads a capture beside tshark, and then a far larger one for its memory.
func (b *benchmark) reportCapture(ctx context.Context) (met bool, err error) {
	path := filepath.Join(b.dir, "traffic.pcap")
	defer os.Remove(path)
	read := func(messages int, command ...string) (usage, error) {
		var lines lineCounter
		u, err := b.newTrial(ctx, append(command, path), messages).run(0, nil, &lines)
		if err == nil && int(lines) < messages {
			err = fmt.Errorf("%s showed %d of %d packets", command[0], lines, messages)
		}
		return u, err
	}

	if _, err := writeCapture(path, b.messages); err != nil {
		return false, err
	}
	own, ownErr := read(b.messages, b.mqtk, "inspect", "trace", "--read")
	peer, peerErr := read(b.messages, "tshark", "-Y", "mqtt", "-r")
	size, writeErr := writeCapture(path, largeCapture*b.messages)
	large, largeErr := read(largeCapture*b.messages, b.mqtk, "inspect", "trace", "--read")
	if err := errors.Join(ownErr, peerErr, writeErr, largeErr); err != nil {
		return false, err
	}

	ratio := peer.Elapsed.Seconds() / own.Elapsed.Seconds()
	met = ratio >= captureTarget && large.PeakRSS.Bytes > 0 && large.PeakRSS.Bytes <= captureMemory
	fmt.Fprintf(b.out, "\nA capture of %d packets took %.2f s, and %.2f s with tshark: %.1f times, against %d. One of %s took %s, against %s: %s\n",
		b.messages, own.Elapsed.Seconds(), peer.Elapsed.Seconds(), ratio, captureTarget, memory{Bytes: size}, large.PeakRSS, memory{Bytes: captureMemory}, verdict(met))
	return met, nil
}

// writeCapture has 100 clients publish, with one message to a segment.
func writeCapture(path string, messages int) (size int64, err error) {
	const clients = 100
	file, err := os.Create(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	out := bufio.NewWriter(file)
	pcap := mqtttest.NewPcap(out)
	for i := range clients {
		pcap.Segment(i, mqtttest.ToBroker, mqtttest.Encode(packet.V311, &packet.Connect{Version: packet.V311, Clean: true, ClientID: fmt.Sprint("device", i)}))
		pcap.Segment(i, mqtttest.ToClient, mqtttest.Encode(packet.V311, &packet.Connack{}))
	}
	publish := mqtttest.Encode(packet.V311, &packet.Publish{Message: packet.Message{Topic: []byte(topicName), Payload: []byte(firstPayload)}})
	for i := range messages {
		pcap.Segment(i%clients, mqtttest.ToBroker, publish)
	}
	if err := out.Flush(); err != nil {
		return 0, err
	}
	return file.Seek(0, io.SeekCurrent)
}
