// Package bench is the commands that put a load on a broker, and report what it delivered and how late.
package bench

import (
	"context"
	"slices"
	"time"

	"mqtk/bench/load"
	"mqtk/bench/result"
	"mqtk/bench/scenario"
	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
)

// Command returns mqtk bench, which alone is bench pubsub.
func Command(streams *output.Streams) *cli.Command {
	c := messageCommand(streams, result.PubSub, "measure what a broker delivers, and how late")
	c.Name = "bench"
	c.About = "Alone, it is bench pubsub, whose help has more of the flags."
	c.Common = []string{"pubs", "subs", "qos", "rate", "duration", "json"}
	c.Commands = []*cli.Command{
		messageCommand(streams, result.PubSub, "publish and subscribe, and count every message"),
		messageCommand(streams, result.Pub, "only publish"),
		messageCommand(streams, result.Sub, "only subscribe, to what bench pub sends"),
		connCommand(streams), scenarioCommand(streams), reportCommand(streams),
	}
	return c
}

func messageCommand(streams *output.Streams, mode result.Mode, summary string) *cli.Command {
	r, w := newRunner(streams), newWorkload(mode)
	c := &cli.Command{
		Name:    string(mode),
		Summary: summary,
		Run: func(ctx context.Context, call *cli.Call) error {
			if err := w.complete(call, r); err != nil {
				return err
			}
			if err := w.identify(call, r); err != nil {
				return err
			}
			return r.run(ctx, call, w.plan(), w.planAt)
		},
	}
	c.Groups = slices.Concat([]cli.Group{{Title: "Load", Flags: append(w.flags(r), r.drainFlag())}}, r.groups())
	halves := cli.Example{Purpose: "the two halves, on two machines", Line: "mqtk bench sub --run-id a --json > sub.json\n" +
		"  mqtk bench pub --run-id a --rate 5k --duration 1m --json > pub.json\n  mqtk bench report pub.json sub.json"}
	switch mode {
	case result.PubSub:
		c.Common = []string{"pubs", "subs", "qos", "size", "rate", "duration", "find-max", "credentials", "churn", "max-p99", "max-loss", "json"}
		c.About = "Every subscriber gets every message. With a rate, latency counts from when a message was due, " +
			"so a broker that stalls cannot hide it. With no flags, it sends 1000 a second for 5 seconds."
		c.Examples = []cli.Example{
			{Purpose: "a short, modest run", Line: "mqtk bench -h broker"},
			{Purpose: "a gate for CI, with a page to keep", Line: "mqtk bench -q 1 --rate 5k --max-p99 50ms --max-loss 0 --html run.html"},
			{Purpose: "the highest rate that loses nothing", Line: "mqtk bench --pubs 10 -q 1 --find-max"},
			{Purpose: "what a restart of the broker costs; restart it during the run", Line: "mqtk bench --pubs 100 -q 1 --persistent --reconnect --duration 1m"},
		}
	case result.Sub:
		c.Common = []string{"subs", "shared", "qos", "topic", "count", "duration", "drain", "run-id", "json"}
		c.About = "Start it first. It ends after --count or --duration, or else when messages have stopped for --drain."
		c.Examples = []cli.Example{halves}
	default:
		c.Common = []string{"pubs", "qos", "topic", "size", "rate", "count", "duration", "credentials", "run-id", "json"}
		c.Examples = []cli.Example{halves}
	}
	return c
}

func connCommand(streams *output.Streams) *cli.Command {
	r := newRunner(streams)
	clients := 100
	rate := 0.0
	hold := 5 * time.Second
	return &cli.Command{
		Name:     "conn",
		Summary:  "open connections and hold them",
		About:    "It reports the time to each CONNACK, refusals by reason, and drops. At the end it pings each connection, and one that stays silent counts as dropped. A refusal or a drop makes the exit code 3, 5 or 7, unless --max-loss allows them.",
		Examples: []cli.Example{{Purpose: "ten thousand, over ten seconds", Line: "mqtk bench conn --clients 10000 --rate 1000 --duration 1m"}},
		Common:   []string{"clients", "rate", "duration", "credentials", "churn", "reconnect", "max-loss", "embedded", "json", "html"},
		Groups: slices.Concat([]cli.Group{{Title: "Load", Flags: []*cli.Flag{
			{Name: "clients", Arg: "N", Set: cli.Number(&clients, 1, load.MaxStreams), Help: "connections (100)"},
			{Name: "rate", Arg: "R", Set: cli.Rate(&rate), Help: "new ones each second; 0 is as fast as possible (0)"},
			{Name: "duration", Arg: "D", Set: cli.Duration(&hold), Help: "how long to hold them once all are open (5s)"},
			{Name: "drain", Arg: "D", Set: cli.PositiveDuration(&r.drain), Help: "how long to wait for the next answer to the closing pings (3s)"},
		}}}, r.groups()),
		Run: func(ctx context.Context, call *cli.Call) error {
			group := load.Group{Clients: clients}
			table, err := r.loadCredentials()
			if table != nil && err == nil {
				group.Credentials, err = table.Take(0, clients, "the clients")
			}
			if err != nil {
				return err
			}
			return r.run(ctx, call, &load.Plan{
				Mode: result.Conn, Groups: []load.Group{group}, Duration: hold,
				Settings: result.Settings{Clients: clients, Rate: rate, Duration: hold.Seconds()},
			}, nil)
		},
	}
}

func scenarioCommand(streams *output.Streams) *cli.Command {
	r := newRunner(streams)
	return &cli.Command{
		Name:     "run",
		Summary:  "run a scenario: groups of clients, with stages",
		Args:     "FILE.yaml",
		About:    "The file lists groups, each with clients, qos, and publish or subscribe; a group that publishes has a payload or size, and stages of ramp, hold, spike and storm. man mqtk-scenario lists every key.",
		Examples: []cli.Example{{Purpose: "try it on the sandbox broker", Line: "mqtk bench run plant.yaml --embedded"}},
		Common:   []string{"embedded", "credentials", "churn", "reconnect", "find-max", "max-p99", "max-loss", "baseline", "json", "html"},
		Groups:   slices.Concat([]cli.Group{{Title: "Load", Flags: []*cli.Flag{r.drainFlag(), r.findMaxFlag("the rates of all groups")}}}, r.groups()),
		Run: func(ctx context.Context, call *cli.Call) error {
			if len(call.Args) != 1 {
				return exit.Usage.Errorf("name one scenario file").WithHint("as in: mqtk bench run plant.yaml")
			}
			table, err := r.loadCredentials()
			if err != nil {
				return err
			}
			reader := scenario.Reader{Credentials: table, Streams: streams}
			plan, err := reader.Load(call.Args[0])
			if err != nil {
				return err
			}
			plan.Settings.Digest = plan.Digest()
			if plan.Drain > 0 && !call.Has("drain") {
				r.drain = plan.Drain
			}
			return r.run(ctx, call, plan, func(rate float64) *load.Plan { return plan.Scaled(rate / plan.MeanRate()) })
		},
	}
}
