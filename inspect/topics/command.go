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
	"mqtk/internal/render"
)

const (
	// pipeDuration is the default --duration where nobody is there to press Ctrl-C.
	pipeDuration = 5 * time.Second
	// pipeRows is the default --rows where there is no window to fit.
	pipeRows = 50
)

type options struct {
	client      client.Options
	filters     []string
	duration    time.Duration // 0 is until Ctrl-C
	depth, rows int           // 0 where not given
	json        bool
	payloads    render.Options
}

// Command returns mqtk inspect topics.
func Command(streams *output.Streams) *cli.Command {
	var o options
	connection := connect.NewThrowaway()
	flags := append([]*cli.Flag{
		{Name: "duration", Arg: "D", Set: cli.Duration(&o.duration), Help: "how long to listen; 0 is until Ctrl-C (0 on a terminal, else 5s)"},
		{Name: "depth", Arg: "N", Set: cli.Number(&o.depth, 1, 1000), Help: "sum up all that lies below this many levels"},
		{Name: "rows", Arg: "N", Set: cli.Number(&o.rows, 1, 5000), Help: "the most rows of the report (the window's, else 50)"},
		cli.JSONFlag(&o.json),
	}, o.payloads.ViewFlags("the value to show, as in .payload.temp; a message with no result is not counted")...)

	return &cli.Command{
		Name:    "topics",
		Summary: "show a live tree of topics, with rates, sizes and last values",
		Args:    "[FILTER...]",
		About:   "The filter defaults to #, which leaves out topics that start with $. It ends with a report.",
		Examples: []cli.Example{
			{Purpose: "what is on this broker?", Line: "mqtk inspect topics -h broker"},
			{Purpose: "which site sends the most?", Line: "mqtk inspect topics 'fleet/#' --depth 2 --duration 1m"},
			{Purpose: "one field of each topic", Line: "mqtk inspect topics 'plant/#' --jq .payload.temp"},
		},
		Common: []string{"duration", "depth", "rows", "json", "jq", "decode"},
		Groups: slices.Concat([]cli.Group{{Title: "Flags", Flags: flags}}, connection.Groups()),
		Run: func(ctx context.Context, call *cli.Call) (err error) {
			o.payloads.MaxPacket = connection.MaxPacket()
			if err := o.payloads.Check(streams); err != nil {
				return err
			}
			o.filters, err = connect.ThrowawayFilters(call.Args)
			if err != nil {
				return err
			}
			o.client, err = connection.Options(call, streams, client.Forever)
			if err != nil {
				return err
			}

			if !call.Has("duration") && !streams.Out.Terminal {
				o.duration = pipeDuration
			}
			return run(ctx, &o, streams)
		},
	}
}
