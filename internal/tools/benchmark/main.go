// Command benchmark measures mqtk beside mosquitto's clients, and says which
// speed and memory targets hold. It exits 1 unless all of them do.
//
//	go run ./internal/tools/benchmark [-n MESSAGES] [-runs N] [-only REGEXP] [-mqtk PATH] [-peer DIR] [-baseline FILE]
//
// With -baseline it measures mqtk beside another mqtk binary instead, and exits
// 1 if any row takes over 10% more time or memory than with that binary.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"

	"mqtk/internal/mqtttest"
)

const (
	browseName  = "browse"
	defaultRuns = 3
	// A difference of 10% takes more runs to show than a target of 20 times does.
	defaultBaselineRuns = 7
	// A run of one message is so short that a steady figure takes many.
	singleMessageRepeats = 20
	// Where both sides of a row are done in well under a second, the scheduler decides a single run.
	briefRepeats = 5
)

type benchmark struct {
	mqtk, baseline string // paths; baseline is empty without -baseline
	messages, runs int
	rows           []row
	peer           string // the folder of mosquitto's clients, or "" for those on PATH
	reports        []report
	dir            string // for scratch files
	out            io.Writer
}

// report is a measurement with a table of its own.
type report struct {
	name string
	run  func(context.Context) (met bool, err error)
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
	if len(os.Args) > 1 && os.Args[1] == loopWord {
		return runLoop(os.Args[2:])
	}
	if usageFile := os.Getenv(meterEnv); usageFile != "" {
		return meter(ctx, os.Args[1:], usageFile)
	}

	b, err := parseFlags()
	if err != nil {
		return err
	}
	b.dir, err = os.MkdirTemp("", "mqtk-benchmark-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)

	b.mqtk, err = mqtttest.FindOrBuild(ctx, b.mqtk, b.dir)
	if err != nil {
		return err
	}
	if b.baseline != "" {
		return b.compareWithBaseline(ctx)
	}
	return b.checkTargets(ctx)
}

func parseFlags() (*benchmark, error) {
	b := &benchmark{out: os.Stdout, runs: defaultRuns}
	flag.StringVar(&b.mqtk, "mqtk", "", "measure the binary at `PATH` instead of building one")
	flag.StringVar(&b.peer, "peer", "", "take mosquitto_pub and mosquitto_sub from `DIR`, and not from PATH")
	flag.StringVar(&b.baseline, "baseline", "", "compare with the mqtk binary in `FILE`, in place of mosquitto's clients")
	flag.IntVar(&b.messages, "n", 500_000, fmt.Sprintf("`messages` in a run; the long run for memory has %d times as many", longFactor))
	runs := flag.Int("runs", 0, fmt.Sprintf("`number` of runs of each client in each row (default %d, or %d with -baseline)", defaultRuns, defaultBaselineRuns))
	only := flag.String("only", "", "run only the rows whose names match `REGEXP`")
	flag.Parse()

	if b.baseline != "" {
		b.runs = defaultBaselineRuns
	}
	flag.Visit(func(given *flag.Flag) {
		if given.Name == "runs" {
			b.runs = *runs
		}
	})

	switch {
	case flag.NArg() > 0:
		return nil, fmt.Errorf("unexpected argument %q: choose rows with -only", flag.Arg(0))
	case b.messages < 1 || b.runs < 1:
		return nil, errors.New("-n and -runs must be at least 1")
	}
	if b.peer != "" {
		var err error
		b.peer, err = filepath.Abs(b.peer) // each run has a directory of its own
		if err != nil {
			return nil, err
		}
	}
	return b, b.chooseRows(*only)
}

func (b *benchmark) chooseRows(only string) error {
	pattern, err := regexp.Compile(only)
	if err != nil {
		return fmt.Errorf("-only: %w", err)
	}

	var names []string
	for _, r := range []report{
		{roundTripsName, b.reportRoundTrips}, {outboxName, b.reportOutbox}, {largeName, b.reportLarge},
		{browseName, b.reportBrowse}, {bridgeName, b.reportBridge}, {captureName, b.reportCapture},
	} {
		names = append(names, r.name)
		if pattern.MatchString(r.name) {
			b.reports = append(b.reports, r)
		}
	}
	for _, r := range rows() {
		names = append(names, r.name)
		if pattern.MatchString(r.name) {
			b.rows = append(b.rows, r)
		}
	}
	if len(b.rows) == 0 && len(b.reports) == 0 {
		return fmt.Errorf("-only %q matches none of the rows:\n  %s", only, strings.Join(names, "\n  "))
	}
	return nil
}

// sizeOf returns how many messages a run of the row moves, and how many runs it gets.
func (b *benchmark) sizeOf(r row) (messages, runs int) {
	messages = b.messages
	if r.limit > 0 {
		messages = min(messages, r.limit)
	}
	if messages == 1 {
		return messages, b.runs * singleMessageRepeats
	}
	if r.brief {
		return messages, b.runs * briefRepeats
	}
	return messages, b.runs
}

func (b *benchmark) newTrial(ctx context.Context, command []string, messages int) trial {
	return trial{ctx: ctx, dir: b.dir, command: command, messages: messages}
}

// mqtkCommand puts a program in front of a row's arguments.
func mqtkCommand(program, args string) []string {
	return append([]string{program}, strings.Fields(args)...)
}

// peerCommand finds the program that a peer's command line starts with.
func (b *benchmark) peerCommand(line string) []string {
	command := strings.Fields(line)
	switch {
	case len(command) == 0:
	case command[0] == ownProgram:
		command[0] = b.mqtk
	case command[0] == loopWord:
		self, _ := os.Executable() // without it, no trial runs at all
		command = slices.Insert(command, 0, self)
	case strings.HasPrefix(command[0], "mosquitto_"):
		command[0] = filepath.Join(b.peer, command[0])
	}
	return command
}
