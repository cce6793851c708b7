package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"mqtk/internal/mqtttest"
)

const (
	largeName = "large message"
	// A run of the usual number of messages gets one of 100 MB.
	largeBytesPerMessage = 200
	largeOverhead        = 20 * megabyte
	largeLayout          = "%-36s %10s %10s  %s\n"
)

// largeRow is one command that handles the large message, and how many times its size it may take.
type largeRow struct {
	name, line string
	factor     float64
	prints     bool
}

// The first row leaves the message retained, for those that subscribe.
var largeRows = []largeRow{
	{"pub -f", "pub -q 1 -r -f INPUT", 1.5, false},
	{"pub -f --session", "pub --session s -q 2 -r -f INPUT", 2.5, false},
	{"pub -f --session --queue", "pub --session s --queue -q 2 -r -f INPUT", 2.5, false},
	{"sub", "sub -q 1 -C 1", 1.5, true},
	{"sub --json", "sub -q 1 -C 1 --json", 2.5, true},
	{"sub --json --payload base64", "sub -q 1 -C 1 --json --payload base64", 2.5, true},
	{"sub --session --output", "sub --session s -q 2 -C 1 --output /dev/stdout", 2.5, true},
}

// reportLarge measures the memory that one large message takes, on real mosquitto.
func (b *benchmark) reportLarge(ctx context.Context) (allMet bool, err error) {
	broker, err := mqtttest.LaunchMosquitto()
	if err != nil {
		return false, err
	}
	defer broker.Close()
	size := b.messages * largeBytesPerMessage
	input := filepath.Join(b.dir, "large")
	defer os.Remove(input)
	if err := os.WriteFile(input, bytes.Repeat([]byte{'x'}, size), 0o600); err != nil {
		return false, err
	}

	fmt.Fprintf(b.out, "\n"+largeLayout, fmt.Sprint("One message of ", memory{Bytes: int64(size)}), "peak", "target", "verdict")
	allMet = true
	for _, r := range largeRows {
		command := mqtkCommand(b.mqtk, r.line+connect)
		if i := slices.Index(command, "INPUT"); i >= 0 {
			command[i] = input
		}
		u, printed, err := b.newTrial(ctx, command, 1).runToFile(broker.Port)
		if err == nil && r.prints && printed < int64(size) {
			err = fmt.Errorf("it wrote only %d bytes", printed)
		}
		if err != nil {
			return false, fmt.Errorf("%s: %w", r.name, err)
		}

		target := memory{Bytes: int64(r.factor*float64(size)) + largeOverhead}
		met := u.PeakRSS.Bytes > 0 && u.PeakRSS.Bytes <= target.Bytes
		allMet = allMet && met
		fmt.Fprintf(b.out, largeLayout, r.name, u.PeakRSS, target, verdict(met))
	}
	return allMet, nil
}

// runToFile counts the bytes of the client's stdout, which is a file.
func (t trial) runToFile(port int) (u usage, size int64, err error) {
	file, err := os.Create(t.file())
	if err != nil {
		return u, 0, err
	}
	defer os.Remove(t.file())
	defer file.Close()
	u, err = t.run(port, nil, file)
	if err != nil {
		return u, 0, err
	}
	size, err = file.Seek(0, io.SeekEnd)
	return u, size, err
}
