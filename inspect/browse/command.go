// Package browse is mqtk browse, a full-screen view of a broker's topics.
//
// The [world] is what the broker has sent. The [model] is what the user looks at, and takes the keys.
// Only the [painter] knows where things are on the screen.
package browse

import (
	"context"
	"slices"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/render"
)

const defaultHistory = 32 << 20

type options struct {
	client    client.Options
	filters   []string
	qos       byte
	qosChosen bool
	payloads  render.Options
	history   int
	readOnly  bool
	recording string
}

// Command returns mqtk browse.
func Command(streams *output.Streams) *cli.Command {
	o := &options{history: defaultHistory}
	connection := connect.NewThrowaway()
	flags := append([]*cli.Flag{
		{Name: "read-only", Set: cli.Switch(&o.readOnly), Setting: true, Help: "turn off the keys that publish and clear"},
		{Name: "from", Arg: "FILE", Set: cli.NotEmpty(&o.recording), Help: "browse a recording of mqtk sub --json, with no broker"},
		{Name: "history", Arg: "SIZE", Set: cli.Size(&o.history, 0, 1<<30), Setting: true, Help: "memory for the messages before each topic's last (32M)"},
		connect.QoS(&o.qos, "the highest QoS to receive at (2 under MQTT 5, and 0 under 3.x)"),
	}, o.payloads.DecodeFlags()...)
	return &cli.Command{
		Name:    "browse",
		Guesses: []string{"explore", "explorer", "tui"},
		Summary: "look around a broker: topics, messages and their history, live",
		Args:    "[FILTER...]",
		About:   "The filter defaults to #. It touches no client's session, and publishes only what you tell it to. Press ? for the keys.",
		Examples: []cli.Example{
			{Purpose: "what is on this broker?", Line: "mqtk browse -h broker"},
			{Purpose: "a recording", Line: "mqtk browse --from recording.jsonl"},
			{Purpose: "try it on made-up devices", Line: "mqtk demo --browse"},
		},
		Common: []string{"read-only", "from", "history", "qos", "decode"},
		Groups: slices.Concat([]cli.Group{{Title: "Flags", Flags: flags}}, connection.Groups()),
		Run: func(ctx context.Context, call *cli.Call) (err error) {
			if !streams.Out.Live {
				return exit.Usage.Errorf("browse needs a terminal").WithHint("mqtk inspect topics reports on the topics as text or JSON")
			}
			o.qosChosen = call.Has("qos")
			o.payloads.MaxPacket = connection.MaxPacket()
			o.payloads.DecodeByDefault()
			if err := o.payloads.Check(streams); err != nil {
				return err
			}
			o.filters, err = connect.ThrowawayFilters(call.Args)
			if err == nil && o.recording == "" {
				o.client, err = connection.Options(call, streams, client.Forever)
			}
			if err != nil {
				return err
			}
			return run(ctx, o, streams)
		},
	}
}
