// Command mqtk is a suite of MQTT tools for the command line.
package main

import (
	"context"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"mqtk/bench"
	"mqtk/inspect"
	"mqtk/inspect/browse"
	"mqtk/inspect/check"
	"mqtk/internal/cli"
	"mqtk/internal/exit"
	_ "mqtk/internal/malloc"
	"mqtk/internal/output"
	"mqtk/pub"
	"mqtk/session"
	"mqtk/sub"
	"mqtk/sub/bridge"
)

//go:generate go test -run TestManPagesAreCurrent -update

func main() {
	streams := output.System()
	ctx := untilSignal()
	err := cli.Run(ctx, rootFor(os.Args[1:], streams), os.Args[1:], streams)
	err = check.ForNagios(os.Args[1:], err, streams)
	streams.SayCounts()
	if err == nil {
		streams.Drain(ctx)
		return
	}
	failure := exit.From(err)
	if !exit.IsSilent(err) && (!streams.Quiet || failure.Code == exit.Usage) {
		streams.Fail(failure.Error(), failure.Hint)
	}
	streams.Drain(ctx)
	os.Exit(int(failure.Code))
}

// rootFor spares pub, which scripts run in loops, the time that describing every other command takes.
func rootFor(args []string, streams *output.Streams) *cli.Command {
	if len(args) == 0 || args[0] != "pub" {
		return root(streams)
	}
	return &cli.Command{
		Name: "mqtk", Version: version, Commands: []*cli.Command{pub.Command(streams)},
		FullTree: func() *cli.Command { return root(streams) },
	}
}

func root(streams *output.Streams) *cli.Command {
	return &cli.Command{
		Name:    "mqtk",
		Version: version,
		Summary: "MQTT tools that lose nothing and say what the broker did",
		Examples: []cli.Example{
			{Purpose: "a short tour, with nothing else installed", Line: "mqtk demo"},
			{Purpose: "the common flags of one command; --help-all lists every flag", Line: "mqtk sub --help"},
		},
		Commands: slices.Concat(
			category("Send and receive", pub.Command(streams), sub.Command(streams), pub.RequestCommand(streams)),
			category("Look and diagnose", browse.Command(streams), inspect.Command(streams), check.Command(streams)),
			category("Move and keep", bridge.Command(streams), sub.RetainedCommand(streams), session.Command(streams)),
			category("Measure", bench.Command(streams)),
			category("Try out and set up", demoCommand(streams), brokerCommand(streams), profileCommand(streams), completionCommand(streams)),
		),
	}
}

// category puts commands under one heading of the help.
func category(title string, commands ...*cli.Command) []*cli.Command {
	for _, command := range commands {
		command.Category = title
	}
	return commands
}

// untilSignal returns a context that the first Ctrl-C or SIGTERM cancels, so
// that the command can take its leave. A second one ends the process at once.
func untilSignal() context.Context {
	// With SIGPIPE caught, a closed pipe is an error that the command can answer.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	cause := func(s os.Signal) *exit.Error {
		if s == os.Interrupt {
			return exit.ErrInterrupted
		}
		return exit.ErrTerminated
	}
	ctx, cancel := context.WithCancelCause(context.Background())
	go func() {
		cancel(cause(<-signals))
		first := time.Now()
		for s := range signals {
			// timeout(1) signals both its child and the process group, which is one request.
			if time.Since(first) > 250*time.Millisecond {
				os.Exit(int(cause(s).Code))
			}
		}
	}()
	return ctx
}
