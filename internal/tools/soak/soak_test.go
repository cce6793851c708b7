//go:build linux

package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"mqtk/internal/mqtttest"
)

var short = options{messages: 15_000, duration: 15 * time.Second, kills: 20, seed: 1, version: "5"}

func TestShortSoak(t *testing.T) {
	mqtttest.Tool(t, "mosquitto")
	if testing.Short() {
		t.Skip("it takes", short.duration)
	}
	mqtk, err := mqtttest.Build(t.Context(), t.TempDir(), mqtttest.Release)
	if err != nil {
		t.Fatal(err)
	}
	for _, version := range []string{"5", "311"} {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			o := short
			o.mqtk, o.version = mqtk, version
			var out strings.Builder
			if err := run(t.Context(), o, io.MultiWriter(&out, t.Output())); err != nil {
				t.Fatal(err)
			}
			for text, want := range map[string]int{fmt.Sprintf("killed %d times", o.kills): 2, "lived": 4} {
				if got := strings.Count(out.String(), text); got != want {
					t.Errorf("the summary has %q %d times, want %d", text, got, want)
				}
			}
		})
	}
}

func TestShortSoakOnASlowLink(t *testing.T) {
	mqtttest.Tool(t, "mosquitto")
	if testing.Short() {
		t.Skip("it takes over a minute")
	}
	t.Parallel()
	o := options{messages: 2200, duration: 20 * time.Second, kills: 4, seed: 1, version: "5"}
	o.link = mqtttest.Pace{RoundTrip: 300 * time.Millisecond, BytesASecond: 20_000}
	if err := run(t.Context(), o, t.Output()); err != nil {
		t.Fatal(err)
	}
}

func TestShortBridgeSoak(t *testing.T) {
	mqtttest.Tool(t, "mosquitto")
	if testing.Short() {
		t.Skip("it builds mqtk, and takes half a minute")
	}
	t.Parallel()
	for _, form := range []string{bridgeWithSession, bridgeWithout} {
		o := options{bridgeForm: form, messages: 5000, duration: time.Minute, kills: 10, seed: 1, version: "5"}
		if err := run(t.Context(), o, t.Output()); err != nil {
			t.Error(form, err)
		}
	}
}

func TestUnexpectedExitFailsAndKeepsTheFiles(t *testing.T) {
	mqtttest.Tool(t, "mosquitto")
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	o := short
	o.mqtk = filepath.Join(dir, "quitter")
	script := "#!/bin/sh\ncase $* in *' -E') exit 0;; pub*) echo giving up >&2; exit 7;; esac\nread -r line\n"
	if err := os.WriteFile(o.mqtk, []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	err := run(t.Context(), o, io.Discard)
	for _, want := range []string{`pub ended with "exit status 7"`, "giving up", "seed 1"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q in it", err, want)
		}
	}
	if logs, _ := filepath.Glob(filepath.Join(dir, "mqtk-soak-*", "*.log")); len(logs) != 3 {
		t.Errorf("kept %v, want the logs of pub, sub and mosquitto", logs)
	}
}

func TestPlanIsSeededAndHasEveryFault(t *testing.T) {
	p := newPlan(1, short.duration, short.kills)
	if !reflect.DeepEqual(p, newPlan(1, short.duration, short.kills)) || reflect.DeepEqual(p, newPlan(2, short.duration, short.kills)) {
		t.Error("the plan does not follow the seed")
	}
	for _, steps := range [][]step{p.pub, p.sub} {
		var counts [faultKinds]int
		for _, s := range steps {
			counts[s.fault]++
		}
		for f, count := range counts {
			if count == 0 {
				t.Errorf("never %s", faultNames[f])
			}
		}
		if kills := counts[kill] + counts[killUnseen]; kills != short.kills {
			t.Errorf("%d kills, want %d", kills, short.kills)
		}
	}
}

func TestBadOptions(t *testing.T) {
	for want, change := range map[string]func(*options){
		"-V is 5 or 311":      func(o *options) { o.version = "4" },
		"-duration must be":   func(o *options) { o.duration = 0 },
		"-kills must not be":  func(o *options) { o.kills = -1 },
		"-n must be at least": func(o *options) { o.messages = 10 },
		"-mqtk: ":             func(o *options) { o.mqtk = filepath.Join(t.TempDir(), "absent") },
	} {
		o := short
		change(&o)
		if err := run(t.Context(), o, io.Discard); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
