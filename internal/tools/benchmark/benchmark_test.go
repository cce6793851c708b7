package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"mqtk/internal/mqtttest"
)

func TestMain(m *testing.M) {
	if os.Getenv(meterEnv) != "" {
		main()
		os.Exit(0)
	}
	// Otherwise each meter sleeps for a second as it exits under the race detector.
	os.Setenv("GORACE", "atexit_sleep_ms=0")
	os.Exit(m.Run())
}

func newTrial(t *testing.T, command string, messages int) trial {
	words := strings.Fields(command)
	words[0] = mqtttest.Tool(t, words[0])
	return trial{t.Context(), t.TempDir(), words, messages}
}

func TestFloodIsNumberedJSONOf75Bytes(t *testing.T) {
	const messages = 2*window + 1
	for _, flags := range []string{"-V 5 -q 0", "-V 5 -q 1", "-V 5 -q 2", "-V 5 -q 2" + fullWindow, "-V 311 -q 2"} {
		client := newTrial(t, "mosquitto_sub -C {n} "+flags+connect, messages)
		broker, err := startStandIn(messages)
		if err != nil {
			t.Fatal(err)
		}
		var out bytes.Buffer
		_, err = client.run(broker.port(), nil, &out)
		_, protocolErr := broker.stop()
		lines := bytes.Fields(out.Bytes())
		if err != nil || protocolErr != nil || len(lines) != messages {
			t.Fatalf("%s: %d lines, %v, %v", flags, len(lines), err, protocolErr)
		}
		for i, line := range lines {
			var reading struct{ N int }
			if err := json.Unmarshal(line, &reading); err != nil || len(line) != 75 || reading.N != 1e9+i {
				t.Fatalf("%s: line %d is %s: %v", flags, i, line, err)
			}
		}
	}
}

func TestOnlyCompleteRunsCount(t *testing.T) {
	mqtttest.Tool(t, "mosquitto")
	for _, c := range []struct {
		job              job
		command, wantErr string
	}{
		{linesToStandIn, "mosquitto_pub -V 5 -q 0 -l", ""},
		{linesToStandIn, "mosquitto_pub -V 5 -q 1 -l", ""},
		{linesToStandIn, "mosquitto_pub -V 5 -q 2 -l", ""},
		{linesToStandIn, "mosquitto_pub -m one", "delivered 1 of 50 messages"},
		{linesToStandIn, "mosquitto_pub --no-such-flag", "--no-such-flag"},
		{standInToPipe, "mosquitto_sub -C {n}", ""},
		{standInToPipe, "mosquitto_sub -C 49", "delivered 49 of 50 messages"},
		{linesToMosquitto, "mosquitto_pub -q 2 -l", ""},
	} {
		_, err := c.job.measure(newTrial(t, c.command+connect, 50))
		if (err == nil) != (c.wantErr == "") || !strings.Contains(fmt.Sprint(err), c.wantErr) {
			t.Errorf("%s: got %v, want %q", c.command, err, c.wantErr)
		}
	}
}

func TestPeakMemoryIsTheChildsOwn(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("peak memory is measured on Linux only")
	}
	ballast := bytes.Repeat([]byte{1}, 128<<20)
	defer runtime.KeepAlive(ballast)
	large, err := newTrial(t, "dd if=/dev/zero of=/dev/null bs=64M count=1", 0).run(0, nil, nil)
	if err != nil || large.PeakRSS.AtMost || large.PeakRSS.Bytes < 64<<20 || large.PeakRSS.Bytes > 80<<20 {
		t.Errorf("a child with a buffer of 64 MiB: %s, %v", large.PeakRSS, err)
	}
	small, err := newTrial(t, "true", 0).run(0, nil, nil)
	if err != nil || !small.PeakRSS.AtMost {
		t.Errorf("a child smaller than the meter: %s, %v", small.PeakRSS, err)
	}
}

func TestSpeedVerdictComparesMedians(t *testing.T) {
	for peerMedian, want := range map[time.Duration]string{
		40000 * time.Millisecond: "1000 500/s 25/s 20.00 20 met",
		39999 * time.Millisecond: "1000 500/s 25/s 19.99 20 MISSED",
	} {
		r := result{row: row{peer: "peer", target: 20}, messages: 1000,
			mqtkTimes: []time.Duration{time.Second, time.Hour, 2 * time.Second},
			peerTimes: []time.Duration{time.Hour, 0, peerMedian}}
		var out strings.Builder
		met := r.printSpeed(&out)
		if got := strings.Join(strings.Fields(out.String()), " "); got != want || met != strings.HasSuffix(want, "met") {
			t.Errorf("got %q, %v; want %q", got, met, want)
		}
	}
}

func TestMemoryVerdict(t *testing.T) {
	for _, c := range []struct {
		peak, longPeak int64
		want           bool
	}{{10, 12, true}, {30, 30, true}, {10, 13, false}, {31, 20, false}, {30, 31, false}, {0, 1, false}, {10, 0, false}} {
		r := result{row: row{long: true}, peak: memory{Bytes: c.peak * megabyte}, longPeak: memory{Bytes: c.longPeak * megabyte}}
		if got := r.printMemory(io.Discard); got != c.want {
			t.Errorf("%d MB, then %d MB: met is %v", c.peak, c.longPeak, got)
		}
	}
}
