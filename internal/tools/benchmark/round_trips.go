package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"time"

	"mqtk/internal/mqtttest"
)

const (
	roundTripsName   = "round trips"
	roundTrip        = 200 * time.Millisecond
	roundTripsLayout = "%-36s %6s %6s %6s  %s\n"
)

// tripRow is a short job, and the round trips that it may take over plain TCP.
type tripRow struct {
	name, flags string
	target      int
}

// The first row leaves the message retained, for the last.
var tripRows = []tripRow{
	{"pub, QoS 0", "pub -q 0 -r -m 21.5", 2},
	{"pub, QoS 1", "pub -q 1 -r -m 21.5", 2},
	{"pub, QoS 2", "pub -q 2 -r -m 21.5", 3},
	{"sub -C 1", "sub -C 1", 2},
}

// tripRoute is a way to the broker, and the round trips that its handshakes add.
type tripRoute struct {
	name, addr, flags string
	handshakes        int
}

// reportRoundTrips counts how long short jobs wait on a slow link to real mosquitto, after the TCP handshake.
func (b *benchmark) reportRoundTrips(ctx context.Context) (allMet bool, err error) {
	dir, err := os.MkdirTemp(b.dir, "listeners-")
	if err != nil {
		return false, err
	}
	broker, err := mqtttest.LaunchListeners(dir)
	if err != nil {
		return false, err
	}
	defer broker.Close()

	fmt.Fprintf(b.out, "\n"+roundTripsLayout, fmt.Sprint("Round trips of ", roundTrip), "mqtk", "peer", "target", "verdict")
	allMet = true
	for _, route := range []tripRoute{
		{"TCP", broker.Addr, "", 0},
		{"TLS", broker.TLS, " --cafile " + broker.CAFile, 1},
		{"WebSocket", broker.WebSocket, " --ws", 1},
	} {
		met, err := b.reportRoute(ctx, route)
		if err != nil {
			return false, err
		}
		allMet = allMet && met
	}
	fmt.Fprintln(b.out, "The peer does not confirm a message at QoS 0, and has WebSocket only from version 2.1 on.")
	return allMet, nil
}

func (b *benchmark) reportRoute(ctx context.Context, route tripRoute) (allMet bool, err error) {
	link, err := mqtttest.LaunchProxy(route.addr)
	if err != nil {
		return false, err
	}
	defer link.Close()
	link.Slow(mqtttest.Pace{RoundTrip: roundTrip})

	allMet = true
	for _, r := range tripRows {
		flags := r.flags + " -V 5" + route.flags + connect
		ours, err := b.countRoundTrips(ctx, mqtkCommand(b.mqtk, flags), link.Port)
		if err != nil {
			return false, fmt.Errorf("%s over %s: %w", r.name, route.name, err)
		}
		theirs := "-"
		if n, err := b.countRoundTrips(ctx, b.peerCommand("mosquitto_"+flags), link.Port); err == nil {
			theirs = fmt.Sprint(n)
		}
		target := r.target + route.handshakes
		allMet = allMet && ours <= target
		fmt.Fprintf(b.out, roundTripsLayout, r.name+", "+route.name, fmt.Sprint(ours), theirs, fmt.Sprint(target), verdict(ours <= target))
	}
	return allMet, nil
}

// countRoundTrips takes the quickest run, and rounds down, since all else only adds to the time.
func (b *benchmark) countRoundTrips(ctx context.Context, command []string, port int) (int, error) {
	least := time.Duration(math.MaxInt64)
	for range b.runs {
		u, err := b.newTrial(ctx, command, 1).run(port, nil, nil)
		if err != nil {
			return 0, err
		}
		least = min(least, u.Elapsed)
	}
	return int(least / roundTrip), nil
}
