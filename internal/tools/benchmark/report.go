package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"time"
)

const (
	speedLayout  = "%-33s %9v %12s %12s %7s %6s  %s\n"
	memoryLayout = "%-33s %9v %12s %12s  %s\n"
)

// result is what the runs of one row showed.
type result struct {
	row
	messages             int
	mqtkTimes, peerTimes []time.Duration
	peak, longPeak       memory // of mqtk
}

func median(times []time.Duration) time.Duration {
	sorted := slices.Sorted(slices.Values(times))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func verdict(met bool) string {
	if met {
		return "met"
	}
	return "MISSED"
}

func (r result) speed(times []time.Duration) string {
	if r.messages == 1 {
		return fmt.Sprintf("%.2f ms", median(times).Seconds()*1000)
	}
	return fmt.Sprintf("%.0f/s", float64(r.messages)/median(times).Seconds())
}

func (r result) printSpeed(w io.Writer) (met bool) {
	if r.peer == "" {
		fmt.Fprintf(w, speedLayout, r.name, r.messages, r.speed(r.mqtkTimes), "-", "-", "-", "-")
		return true
	}
	ratio := float64(median(r.peerTimes)) / float64(median(r.mqtkTimes))
	met = ratio >= r.target
	// Rounding down keeps a miss from printing as the target itself.
	fmt.Fprintf(w, speedLayout, r.name, r.messages, r.speed(r.mqtkTimes), r.speed(r.peerTimes),
		fmt.Sprintf("%.2f", math.Floor(ratio*100)/100), fmt.Sprintf("%.2g", r.target), verdict(met))
	return met
}

func (r result) printMemory(w io.Writer) (met bool) {
	peak, longPeak := r.peak.Bytes, r.longPeak.Bytes
	met = max(peak, longPeak) <= cmp.Or(r.memory, memoryTarget) && longPeak <= peak+memoryNoise+r.buffers
	outcome := verdict(met)
	if peak == 0 || r.long && longPeak == 0 {
		met = false
		outcome = "NOT MEASURED"
	}
	fmt.Fprintf(w, memoryLayout, r.name, r.messages, r.peak, r.longPeak, outcome)
	return met
}
