package main

import (
	"context"
	"fmt"
	"math"

	"mqtk/internal/broker"
	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/transport"
)

func brokerCommand(streams *output.Streams) *cli.Command {
	port, opts := transport.DefaultPort, broker.Options{Log: streams.Note}
	return &cli.Command{
		Name:    "broker",
		Summary: "run a sandbox broker on loopback, to try things on",
		About: "It keeps everything in memory, asks for no password, and is no production broker. " +
			"It prints its address on stdout, and runs until Ctrl-C.",
		Examples: []cli.Example{
			{Purpose: "where the other commands look by default", Line: "mqtk broker"},
			{Purpose: "on a free port", Line: "mqtk broker -p 0"},
		},
		Groups: []cli.Group{{Title: "Flags", Flags: []*cli.Flag{
			{Name: "port", Short: "p", Arg: "PORT", Set: cli.Number(&port, 0, math.MaxUint16), Setting: true, Help: "the port; 0 for a free one (1883)"},
			{Name: "max-queued", Arg: "N", Set: cli.Number(&opts.MaxQueued, 1, math.MaxInt32), Help: "messages that one session may have waiting (100000)"},
		}}},
		Run: func(ctx context.Context, _ *cli.Call) error {
			b, err := broker.Listen(port, opts)
			if err != nil {
				return exit.Failure.Errorf("cannot listen on port %d: %s", port, transport.Cause(err)).WithHint("-p 0 takes a free port")
			}
			fmt.Fprintln(streams.Out, "mqtt://"+b.Addr())
			if streams.Err.Terminal {
				streams.Note("the sandbox broker is listening; Ctrl-C stops it, and it forgets everything")
			}
			<-ctx.Done()
			return b.Close()
		},
	}
}
