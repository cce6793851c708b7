package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"mqtk/internal/mqtttest"
)

const (
	bridgeName   = "bridge"
	bridgeMemory = 40 * megabyte
	bridgeLayout = "%-33s %12s %12s %7s %6v %9v  %s\n"
)

// A forwarder moves the messages from one port to the other. It may return before, and is then ended by stop.
type forwarder func(from, to int) (peak memory, stop func(), err error)

// reportBridge sets mqtk bridge beside mosquitto's own, and then fills a spool.
func (b *benchmark) reportBridge(ctx context.Context) (allMet bool, err error) {
	fmt.Fprintf(b.out, "\n"+bridgeLayout, "Bridge", "mqtk", "mosquitto", "ratio", "target", "peak", "verdict")
	allMet = true
	for _, r := range []struct {
		flags  string
		qos    int
		target float64
	}{{"-q 1", 1, 5}, {"--session up -q 2", 2, 2}} {
		measured := result{messages: b.messages}
		for range b.runs {
			own, peak, ownErr := b.timeForwarding(ctx, b.mqtkBridge(ctx, r.flags))
			peer, _, peerErr := b.timeForwarding(ctx, mosquittoBridge(r.qos))
			if err := errors.Join(ownErr, peerErr); err != nil {
				return false, err
			}
			measured.mqtkTimes = append(measured.mqtkTimes, own)
			measured.peerTimes = append(measured.peerTimes, peer)
			measured.peak.Bytes = max(measured.peak.Bytes, peak.Bytes)
		}
		ratio := float64(median(measured.peerTimes)) / float64(median(measured.mqtkTimes))
		met := ratio >= r.target && measured.peak.Bytes > 0 && measured.peak.Bytes <= bridgeMemory
		allMet = allMet && met
		fmt.Fprintf(b.out, bridgeLayout, r.flags, measured.speed(measured.mqtkTimes), measured.speed(measured.peerTimes),
			fmt.Sprintf("%.2f", ratio), r.target, measured.peak, verdict(met))
	}
	met, err := b.reportSpool(ctx)
	return allMet && met, err
}

func (b *benchmark) mqtkBridge(ctx context.Context, flags string) forwarder {
	return func(from, to int) (memory, func(), error) {
		line := fmt.Sprintf("bridge -C {n} --to 127.0.0.1:%d %s%s", to, flags, connect)
		u, err := b.newTrial(ctx, mqtkCommand(b.mqtk, line), b.messages).run(from, nil, nil)
		return u.PeakRSS, func() {}, err
	}
}

// mosquittoBridge is a broker with a connection to each end, and the stand-in's own window.
func mosquittoBridge(qos int) forwarder {
	return func(from, to int) (memory, func(), error) {
		const connection = "connection %s\naddress 127.0.0.1:%d\ntopic %s %s %d\nbridge_protocol_version mqttv50\nnotifications false\ntry_private false"
		broker, err := mqtttest.LaunchMosquitto("max_queued_messages 0", fmt.Sprint("max_inflight_messages ", window),
			fmt.Sprintf(connection, "destination", to, topicName, "out", qos), fmt.Sprintf(connection, "source", from, topicName, "in", qos))
		if err != nil {
			return memory{}, func() {}, err
		}
		return memory{}, broker.Close, nil
	}
}

// timeForwarding measures from the start of the forwarder until the destination has the last message.
func (b *benchmark) timeForwarding(ctx context.Context, forward forwarder) (time.Duration, memory, error) {
	source, err := startStandIn(b.messages)
	if err != nil {
		return 0, memory{}, err
	}
	destination, err := startStandIn(0)
	if err != nil {
		_, _ = source.stop()
		return 0, memory{}, err
	}

	start := time.Now()
	peak, stop, err := forward(source.port(), destination.port())
	for err == nil && destination.arrived.Load() < int64(b.messages) && time.Since(start) < runLimit {
		time.Sleep(time.Millisecond)
		err = ctx.Err()
	}
	elapsed := time.Since(start)
	stop()

	_, sourceErr := source.stop()
	received, destinationErr := destination.stop()
	if err == nil && received != b.messages {
		err = fmt.Errorf("a bridge delivered %d of %d messages", received, b.messages)
	}
	return elapsed, peak, errors.Join(err, sourceErr, destinationErr)
}

// reportSpool fills a bridge's session while the destination is away, and then lets it drain.
func (b *benchmark) reportSpool(ctx context.Context) (met bool, err error) {
	_, messages := b.outboxSizes()
	state := filepath.Join(b.dir, "state")
	defer os.RemoveAll(state)
	source, err := startStandIn(messages)
	if err != nil {
		return false, err
	}
	destination, err := startStandIn(0)
	if err != nil {
		_, _ = source.stop()
		return false, err
	}

	// The destination comes back once the source has sent everything.
	destination.away.Store(true)
	waiting, stopWaiting := context.WithCancel(ctx)
	defer stopWaiting()
	go func() {
		for source.finished.Load() < int64(messages) && waiting.Err() == nil {
			time.Sleep(10 * time.Millisecond)
		}
		destination.away.Store(false)
	}()
	line := fmt.Sprintf("bridge --session up -q 2 -C {n} --state-dir %s --to-connect-timeout 1m --to 127.0.0.1:%d%s", state, destination.port(), connect)
	u, err := b.newTrial(ctx, mqtkCommand(b.mqtk, line), messages).run(source.port(), nil, nil)

	_, sourceErr := source.stop()
	received, destinationErr := destination.stop()
	if err := errors.Join(err, sourceErr, destinationErr); err != nil {
		return false, err
	}
	met = received == messages && u.PeakRSS.Bytes > 0 && u.PeakRSS.Bytes <= bridgeMemory
	fmt.Fprintf(b.out, "A spool of %d messages, of which %d arrived, took %s against %s: %s\n", messages, received, u.PeakRSS, memory{Bytes: bridgeMemory}, verdict(met))
	return met, nil
}
