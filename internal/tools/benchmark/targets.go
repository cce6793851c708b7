package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"runtime"
	"slices"

	"mqtk/internal/mqtttest"
)

// checkTargets measures mqtk beside mosquitto's clients, and fails unless every target is met.
func (b *benchmark) checkTargets(ctx context.Context) error {
	peer, err := mqtttest.FindTool(b.peerCommand("mosquitto_pub")[0])
	if err != nil {
		return err
	}
	help, _ := exec.CommandContext(ctx, peer, "--help").Output() // It exits 1 after its help.
	fmt.Fprintf(b.out, "mqtk beside %s, on %s.\n", regexp.MustCompile(`mosquitto_pub version \S+`).Find(help), machine())

	allMet := true
	if len(b.rows) > 0 {
		allMet, err = b.reportRows(ctx)
		if err != nil {
			return err
		}
	}
	for _, report := range b.reports {
		met, err := report.run(ctx)
		if err != nil {
			return err
		}
		allMet = allMet && met
	}
	if !allMet {
		return errors.New("not every target was met")
	}
	return nil
}

func machine() string {
	return fmt.Sprintf("%s/%s with %d cores", runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
}

func (b *benchmark) reportRows(ctx context.Context) (allMet bool, err error) {
	fmt.Fprintf(b.out, "Messages of %d bytes; whole processes, taking turns; the median of %d runs.\n", len(firstPayload), b.runs)
	fmt.Fprint(b.out, "The broker is a stand-in unless the row names one. Every run's messages are counted.\n\n")
	fmt.Fprintf(b.out, speedLayout, "Speed", "messages", "mqtk", "peer", "ratio", "target", "verdict")

	var results []result
	var notes []string
	allMet = true
	for _, r := range b.rows {
		res, err := b.measureRow(ctx, r)
		if ctx.Err() != nil {
			return false, context.Cause(ctx)
		}
		if err != nil {
			fmt.Fprintf(b.out, "%-33s FAILED: %v\n", r.name, err)
			allMet = false
			continue
		}
		if !res.printSpeed(b.out) {
			allMet = false
		}
		results = append(results, res)
		if r.note != "" && !slices.Contains(notes, r.note) {
			notes = append(notes, r.note)
		}
	}

	fmt.Fprintf(b.out, "\n"+memoryLayout, "Peak memory of mqtk", "messages", "peak", fmt.Sprint("at ", b.messages*longFactor), "verdict")
	for _, res := range results {
		if !res.printMemory(b.out) {
			allMet = false
		}
	}

	fmt.Fprintf(b.out, "\nThe memory target is %s, and at most %s more in the long run.\n", memory{Bytes: memoryTarget}, memory{Bytes: memoryNoise})
	for _, note := range notes {
		fmt.Fprintln(b.out, note)
	}
	return allMet, nil
}

func (b *benchmark) measureRow(ctx context.Context, r row) (result, error) {
	messages, runs := b.sizeOf(r)
	res := result{row: r, messages: messages}
	mqtk := b.newTrial(ctx, mqtkCommand(b.mqtk, r.mqtk), messages)
	peer := b.newTrial(ctx, b.peerCommand(r.peer), messages)

	for range runs {
		ours, err := r.job.measure(mqtk)
		if err != nil {
			return res, err
		}
		res.mqtkTimes = append(res.mqtkTimes, ours.Elapsed)
		if ours.PeakRSS.Bytes > res.peak.Bytes {
			res.peak = ours.PeakRSS
		}
		if r.peer == "" {
			continue
		}

		theirs, err := r.job.measure(peer)
		if err != nil {
			return res, err
		}
		res.peerTimes = append(res.peerTimes, theirs.Elapsed)
	}

	if !r.long {
		return res, nil
	}
	mqtk.messages *= longFactor
	long, err := r.job.measure(mqtk)
	res.longPeak = long.PeakRSS
	return res, err
}
