package main

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"

	"mqtk/internal/mqtttest"
)

// A job runs a client once on a fresh broker, and counts what was delivered.
type job func(t trial) (u usage, delivered int, err error)

// linesToStandIn gives the client the messages as lines on stdin.
func linesToStandIn(t trial) (usage, int, error) {
	broker, err := startStandIn(0)
	if err != nil {
		return usage{}, 0, err
	}
	u, err := t.runOnLines(broker.port())
	received, protocolErr := broker.stop()
	return u, received, errors.Join(err, protocolErr)
}

// standInToPipe counts the lines that the client writes.
func standInToPipe(t trial) (usage, int, error) { return t.floodToPipe(flood{}) }

// secureStandInToPipe is standInToPipe over TLS, with the authority in {file}.
func secureStandInToPipe(t trial) (usage, int, error) {
	authority := mqtttest.NewAuthority()
	if err := authority.WritePEM(t.file()); err != nil {
		return usage{}, 0, err
	}
	defer os.Remove(t.file())
	return t.floodToPipe(flood{secure: &tls.Config{Certificates: []tls.Certificate{authority.Server()}}})
}

func (t trial) floodToPipe(f flood) (usage, int, error) {
	f.messages = t.messages
	broker, err := startFlood(f)
	if err != nil {
		return usage{}, 0, err
	}
	var lines lineCounter
	u, err := t.run(broker.port(), nil, &lines)
	_, protocolErr := broker.stop()
	return u, int(lines), errors.Join(err, protocolErr)
}

// standInToFile counts the lines that the client writes to {file}, or to its stdout, which is that file too.
func standInToFile(t trial) (usage, int, error) { return t.floodToFile(flood{messages: t.messages}) }

func wideStandInToFile(t trial) (usage, int, error) {
	return t.floodToFile(flood{messages: t.messages, window: wideWindow})
}

func (t trial) floodToFile(f flood) (usage, int, error) {
	file, err := os.Create(t.file())
	if err != nil {
		return usage{}, 0, err
	}
	defer os.Remove(t.file())
	defer file.Close()
	broker, err := startFlood(f)
	if err != nil {
		return usage{}, 0, err
	}
	u, err := t.run(broker.port(), nil, file)
	_, protocolErr := broker.stop()
	var lines lineCounter
	_, readErr := io.Copy(&lines, io.NewSectionReader(file, 0, math.MaxInt64))
	return u, int(lines), errors.Join(err, protocolErr, readErr)
}

// linesToMosquitto has the broker queue the messages for an absent subscriber,
// who counts them afterwards and so takes no processor from the timed run.
func linesToMosquitto(t trial) (usage, int, error) {
	broker, err := mqtttest.LaunchMosquitto("max_queued_messages 0")
	if err != nil {
		return usage{}, 0, err
	}
	defer broker.Close()
	subscriber := func(flags string) (int, error) {
		var lines lineCounter
		counter := t
		counter.command = strings.Fields("mosquitto_sub -c -i counter -q 1 " + flags + connect)
		if _, err := counter.run(broker.Port, nil, &lines); err != nil {
			return 0, fmt.Errorf("the counting subscriber got %d of %d messages: %w", lines, t.messages, err)
		}
		return int(lines), nil
	}
	if _, err := subscriber("-E"); err != nil {
		return usage{}, 0, err
	}
	u, err := t.runOnLines(broker.Port)
	if err != nil {
		return usage{}, 0, err
	}
	delivered, err := subscriber("-C {n} -W 30")
	return u, delivered, err
}

// measure runs the job, and refuses a run that did not deliver every message.
func (j job) measure(t trial) (usage, error) {
	u, delivered, err := j(t)
	if err == nil && delivered != t.messages {
		err = fmt.Errorf("it delivered %d of %d messages", delivered, t.messages)
	}
	if err := cmp.Or(t.ctx.Err(), err); err != nil {
		return usage{}, fmt.Errorf("%s: %w", filepath.Base(t.command[0]), err)
	}
	return u, nil
}

// runOnLines gives the client its messages on stdin, from a file that is made on first use.
func (t trial) runOnLines(port int) (usage, error) {
	path := filepath.Join(t.dir, fmt.Sprintf("%d.jsonl", t.messages))
	if _, err := os.Stat(path); err != nil {
		if err := writePayloadLines(path, t.messages); err != nil {
			return usage{}, errors.Join(err, os.Remove(path))
		}
	}
	input, err := os.Open(path)
	if err != nil {
		return usage{}, err
	}
	defer input.Close()
	return t.run(port, input, nil)
}

type lineCounter int

func (c *lineCounter) Write(p []byte) (int, error) {
	*c += lineCounter(bytes.Count(p, []byte{'\n'}))
	return len(p), nil
}
