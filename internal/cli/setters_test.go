package cli_test

import (
	"testing"
	"time"

	"mqtk/internal/cli"
)

func TestRate(t *testing.T) {
	for text, want := range map[string]float64{"0": 0, "500": 500, "10k": 1e4, "1.5M": 1.5e6, "30/m": 0.5, "36k/h": 10} {
		var got float64
		if err := cli.Rate(&got)(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "-1", "NaN", "1m", "5/d", "2000M"} {
		if err := cli.Rate(new(float64))(text); err == nil {
			t.Errorf("%q: accepted", text)
		}
	}
}

func TestSize(t *testing.T) {
	for text, want := range map[string]int{"1500": 1500, "64k": 64 << 10, "10MB": 10 << 20, "2 MiB": 2 << 20} {
		var got int
		if err := cli.Size(&got, 16, 10<<20)(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "15", "11M", "-1", "1.5k", "k"} {
		if err := cli.Size(new(int), 16, 10<<20)(text); err == nil {
			t.Errorf("%q: accepted", text)
		}
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"30": 30 * time.Second, "0": 0, ".5": 500 * time.Millisecond, "500ms": 500 * time.Millisecond,
		"2h": 2 * time.Hour, "7d": 168 * time.Hour, "1.5d": 36 * time.Hour, "1d12h": 36 * time.Hour, "5\r": 5 * time.Second,
	} {
		if got, err := cli.ParseDuration(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "-1", "d", "1x", "1m1d", "1d5", "1,5", "NaN", "1e3", "999999d", "106751d9999h"} {
		if got, err := cli.ParseDuration(text); err == nil {
			t.Errorf("%q: got %v", text, got)
		}
	}
}
