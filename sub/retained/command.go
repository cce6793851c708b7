// Package retained is the commands that list, copy and clear retained messages.
package retained

import (
	"context"
	"slices"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/render"
	"mqtk/internal/topic"
)

// job is one use of retained list or retained clear.
type job struct {
	streams *output.Streams
	client  client.Options
	filters []string
	hidden  []string      // filters
	idle    time.Duration // 0 scales it to the round trip

	formats     render.Options
	yes, dryRun bool

	others *listing // that are meant to stay beside those that are removed; may be nil
	maxQoS byte     // of the broker, once it is known
}

// Command returns mqtk retained.
func Command(streams *output.Streams) *cli.Command {
	j := &job{streams: streams, formats: render.Options{Verbose: true, Exact: true}}
	backup := cli.Example{Purpose: "keep a copy, which pub --json restores", Line: "mqtk retained list -h broker --json > retained.jsonl"}
	remove := cli.Example{Purpose: "remove what a retired device left behind", Line: "mqtk retained clear 'plant/pump7/#'"}
	hide := &cli.Flag{Name: "filter-out", Short: "T", Arg: "FILTER", Set: j.hide, Repeats: true, Help: "hide what matches this; may be repeated"}
	return &cli.Command{
		Name:     "retained",
		Summary:  "list, copy and clear retained messages",
		Examples: []cli.Example{backup, remove},
		Commands: []*cli.Command{
			j.describe(j.list, &cli.Command{
				Name:     "list",
				Guesses:  []string{"ls"},
				Summary:  "show the retained messages, and end",
				About:    "The filter defaults to #, which leaves out topics that start with $. A terminal gets a tree, and a pipe a topic and its payload on each line.",
				Examples: []cli.Example{{Purpose: "what does the broker hold?", Line: "mqtk retained list -h broker"}, backup},
				Common:   []string{"json", "filter-out", "jq", "raw-output", "decode", "idle"},
				Args:     "[FILTER...]",
			}, slices.Concat([]*cli.Flag{hide}, j.formats.QueryFlags(), j.formats.DecodeFlags(), []*cli.Flag{j.formats.PrettyFlag()})...),
			j.copyCommand(),
			j.describe(j.clear, &cli.Command{
				Name:     "clear",
				Guesses:  []string{"rm", "remove", "delete", "del"},
				Summary:  "show retained messages, ask, and remove them",
				About:    "Afterwards it looks again. The exit code is 4 if any is still there.",
				Examples: []cli.Example{remove, {Purpose: "in a script, keeping a copy", Line: "mqtk retained clear 'test/#' --yes --json > removed.jsonl"}},
				Common:   []string{"yes", "dry-run", "json", "idle"},
				Args:     needsFilter,
			},
				&cli.Flag{Name: "yes", Short: "y", Set: cli.Switch(&j.yes), Help: "remove them without asking"},
				&cli.Flag{Name: "dry-run", Set: cli.Switch(&j.dryRun), Help: "only show them"},
			),
		},
	}
}

func (j *job) hide(filter string) error {
	j.hidden = append(j.hidden, filter)
	return topic.CheckFilter(filter)
}

const needsFilter = "FILTER..."

// describe gives a subcommand the flags and checks that both have.
func (j *job) describe(run func(context.Context) error, c *cli.Command, own ...*cli.Flag) *cli.Command {
	return j.describeOn(connect.NewThrowaway(), run, c, own...)
}

func (j *job) describeOn(connection connect.Throwaway, run func(context.Context) error, c *cli.Command, own ...*cli.Flag) *cli.Command {
	json := &cli.Flag{Name: "json", Set: cli.Switch(&j.formats.JSON), Help: "one line for each message, which pub --json restores exactly"}
	idle := &cli.Flag{Name: "idle", Arg: "D", Set: cli.PositiveDuration(&j.idle), Help: "the quiet that ends the list (200ms and 4 round trips)"}
	flags := slices.Concat([]*cli.Flag{json}, own, []*cli.Flag{idle})
	c.Groups = slices.Concat([]cli.Group{{Title: "Flags", Flags: flags}}, connection.Groups())
	c.Run = func(ctx context.Context, call *cli.Call) (err error) {
		if len(call.Args) == 0 && c.Args == needsFilter {
			return exit.Usage.Errorf("no filter is named").WithHint("name the topics, as in: mqtk retained " + c.Name + " 'test/#'")
		}
		j.formats.MaxPacket = connection.MaxPacket()
		if err := j.formats.Check(j.streams); err != nil {
			return err
		}
		j.filters, err = connect.ThrowawayFilters(call.Args)
		if err != nil {
			return err
		}
		j.client, err = connection.Options(call, j.streams, connect.SenderReconnect)
		if err != nil {
			return err
		}
		if err := run(ctx); err != nil {
			return explain.Failure(err)
		}
		return nil
	}
	return c
}

func (j *job) list(ctx context.Context) error {
	found, err := j.findAndShow(ctx)
	if err == nil {
		found.close()
	}
	if output.IsClosedPipe(err) {
		return nil
	}
	return err
}
