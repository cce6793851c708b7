// Package topics is the command that shows which topics a broker carries.
package topics

import (
	"context"
	"slices"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/output"
)

const (
	// unattended is the default --duration where nobody is there to press Ctrl-C.
	unattended = 5 * time.Second
	// pipeRows is the default --rows where there is no window to fit.
	pipeRows = 50
)

type options struct {
	client      client.Options
	filters     []string
	duration    time.Duration // 0 is until Ctrl-C
	depth, rows int           // 0 where not given
	json        bool
}

// Command returns mqtk inspect topics.
func Command(streams *output.Streams) *cli.Command {
	var o options
	connection := connect.NewThrowaway()
	return &cli.Command{
		Name:    "topics",
		Summary: "show a live tree of topics, with rates, sizes and last values",
		Args:    "[FILTER...]",
		About:   "The filter defaults to #, which leaves out topics that start with $. It ends with a report.",
		Examples: []cli.Example{
			{Purpose: "what is on this broker?", Line: "mqtk inspect topics -h broker"},
			{Purpose: "which site sends the most?", Line: "mqtk inspect topics 'fleet/#' --depth 2 --duration 1m"},
		},
		Groups: slices.Concat([]cli.Group{{Title: "Flags", Flags: []*cli.Flag{
			{Name: "duration", Arg: "D", Set: cli.Duration(&o.duration), Help: "how long to listen; 0 is until Ctrl-C (0 on a terminal, else 5s)"},
			{Name: "depth", Arg: "N", Set: cli.Number(&o.depth, 1, 1000), Help: "sum up all that lies below this many levels"},
			{Name: "rows", Arg: "N", Set: cli.Number(&o.rows, 1, 5000), Help: "the most rows of the report (the window's, else 50)"},
			cli.JSONFlag(&o.json),
		}}}, connection.Groups()),
		Run: func(ctx context.Context, call *cli.Call) (err error) {
			if o.filters, err = connect.ThrowawayFilters(call.Args); err != nil {
				return err
			}
			if o.client, err = connection.Options(call, streams, client.Forever); err != nil {
				return err
			}
			if !call.Has("duration") && !streams.Out.Terminal {
				o.duration = unattended
			}
			return run(ctx, &o, streams)
		},
	}
}
