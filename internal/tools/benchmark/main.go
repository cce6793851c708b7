// Command benchmark measures mqtk beside mosquitto's clients, and says which
// speed and memory targets hold. It exits 1 unless all of them do.
//
//	go run ./internal/tools/benchmark [-n MESSAGES] [-runs N] [-only REGEXP] [-mqtk PATH]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"mqtk/internal/mqtttest"
)

// A run of one message is so short that a steady median takes many.
const singleMessageRepeats = 20

type benchmark struct {
	mqtk           string
	messages, runs int
	dir            string
	out            io.Writer
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if usageFile := os.Getenv(meterEnv); usageFile != "" {
		return meter(ctx, os.Args[1:], usageFile)
	}

	b := benchmark{out: os.Stdout}
	flag.StringVar(&b.mqtk, "mqtk", "", "measure the binary at `PATH` instead of building one")
	flag.IntVar(&b.messages, "n", 500_000, fmt.Sprintf("`messages` in a run; the long run for memory has %d times as many", longFactor))
	flag.IntVar(&b.runs, "runs", 3, "`number` of runs of each client in each row")
	only := flag.String("only", "", "run only the rows whose names match `REGEXP`")
	flag.Parse()
	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q: choose rows with -only", flag.Arg(0))
	case b.messages < 1 || b.runs < 1:
		return errors.New("-n and -runs must be at least 1")
	}
	chosen, outbox, err := choose(*only)
	if err != nil {
		return err
	}
	if b.dir, err = os.MkdirTemp("", "mqtk-benchmark-"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	if err := b.prepare(ctx); err != nil {
		return err
	}
	rowsMet, outboxMet := true, true
	if len(chosen) > 0 {
		rowsMet, err = b.report(ctx, chosen)
	}
	if outbox && err == nil {
		outboxMet, err = b.reportOutbox(ctx)
	}
	if err == nil && (!rowsMet || !outboxMet) {
		err = errors.New("not every target was met")
	}
	return err
}

func choose(only string) (chosen []row, outbox bool, err error) {
	pattern, err := regexp.Compile(only)
	if err != nil {
		return nil, false, fmt.Errorf("-only: %w", err)
	}
	names := []string{outboxName}
	for _, r := range rows() {
		names = append(names, r.name)
		if pattern.MatchString(r.name) {
			chosen = append(chosen, r)
		}
	}
	if outbox = pattern.MatchString(outboxName); len(chosen) == 0 && !outbox {
		return nil, false, fmt.Errorf("-only %q matches none of the rows:\n  %s", only, strings.Join(names, "\n  "))
	}
	return chosen, outbox, nil
}

// prepare finds or builds the programs, and says what is being compared.
func (b *benchmark) prepare(ctx context.Context) error {
	peer, err := mqtttest.FindTool("mosquitto_pub")
	if err != nil {
		return err
	}
	if b.mqtk, err = mqtttest.FindOrBuild(ctx, b.mqtk, b.dir); err != nil {
		return err
	}
	help, _ := exec.CommandContext(ctx, peer, "--help").Output() // It exits 1 after its help.
	fmt.Fprintf(b.out, "mqtk beside %s, on %s/%s with %d cores.\n",
		regexp.MustCompile(`mosquitto_pub version \S+`).Find(help), runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	return nil
}

func (b *benchmark) report(ctx context.Context, chosen []row) (allMet bool, err error) {
	fmt.Fprintf(b.out, "Messages of %d bytes; whole processes, taking turns; the median of %d runs.\n", len(firstPayload), b.runs)
	fmt.Fprint(b.out, "The broker is a stand-in unless the row names one. Every run's messages are counted.\n\n")
	fmt.Fprintf(b.out, speedLayout, "Speed", "messages", "mqtk", "peer", "ratio", "target", "verdict")
	var results []result
	var notes []string
	allMet = true
	for _, r := range chosen {
		res, err := b.measure(ctx, r)
		if ctx.Err() != nil {
			return false, context.Cause(ctx)
		}
		if err != nil {
			fmt.Fprintf(b.out, "%-33s FAILED: %v\n", r.name, err)
			allMet = false
			continue
		}
		allMet = res.printSpeed(b.out) && allMet
		results = append(results, res)
		if r.note != "" && !slices.Contains(notes, r.note) {
			notes = append(notes, r.note)
		}
	}

	fmt.Fprintf(b.out, "\n"+memoryLayout, "Peak memory of mqtk", "messages", "peak", fmt.Sprint("at ", b.messages*longFactor), "verdict")
	for _, res := range results {
		allMet = res.printMemory(b.out) && allMet
	}
	fmt.Fprintf(b.out, "\nThe memory target is %s, and at most %s more in the long run.\n", memory{Bytes: memoryTarget}, memory{Bytes: memoryNoise})
	for _, note := range notes {
		fmt.Fprintln(b.out, note)
	}
	return allMet, nil
}

func (b *benchmark) measure(ctx context.Context, r row) (result, error) {
	res := result{row: r, messages: b.messages}
	if r.limit > 0 {
		res.messages = min(b.messages, r.limit)
	}
	runs := b.runs
	if res.messages == 1 {
		runs *= singleMessageRepeats
	}
	mqtk := trial{ctx, b.dir, append([]string{b.mqtk}, strings.Fields(r.mqtk)...), res.messages}
	peer := trial{ctx, b.dir, strings.Fields(r.peer), res.messages}
	for range runs {
		u, err := r.job.measure(mqtk)
		if err != nil {
			return res, err
		}
		res.mqtkTimes = append(res.mqtkTimes, u.Elapsed)
		if u.PeakRSS.Bytes > res.peak.Bytes {
			res.peak = u.PeakRSS
		}
		if r.peer == "" {
			continue
		}
		if u, err = r.job.measure(peer); err != nil {
			return res, err
		}
		res.peerTimes = append(res.peerTimes, u.Elapsed)
	}
	if !r.long {
		return res, nil
	}
	mqtk.messages *= longFactor
	u, err := r.job.measure(mqtk)
	res.longPeak = u.PeakRSS
	return res, err
}
