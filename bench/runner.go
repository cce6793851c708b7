package bench

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"mqtk/bench/load"
	"mqtk/bench/result"
	"mqtk/internal/broker"
	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/transport"
)

// runner is what the commands that put a load on a broker share.
type runner struct {
	reporter
	connection *connect.Flags
	embedded   bool
	drain      time.Duration
	window     int

	runID   string
	shard   load.Shard
	startAt time.Time

	client client.Options
}

func newRunner(streams *output.Streams) *runner {
	r := &runner{reporter: reporter{streams: streams}, connection: connect.NewFlags(), drain: 3 * time.Second, shard: load.Shard{Of: 1}}
	r.connection.ForManyClients()
	return r
}

func (r *runner) drainFlag() *cli.Flag {
	return &cli.Flag{Name: "drain", Arg: "D", Set: cli.PositiveDuration(&r.drain), Help: "how long nothing may arrive before the rest is called lost (3s)"}
}

func (r *runner) groups() []cli.Group {
	connection := r.connection.Groups()
	connection[0].Flags = slices.Insert(connection[0].Flags, 0,
		&cli.Flag{Name: "embedded", Set: cli.Switch(&r.embedded), Help: "use a sandbox broker inside this process"})
	return slices.Concat(r.reporter.groups(), []cli.Group{{Title: "One run in several parts", Flags: []*cli.Flag{
		{Name: "shard", Arg: "I/N", Set: r.setShard, Help: "run part I of N; I counts from 0 or from 1"},
		{Name: "run-id", Arg: "NAME", Set: r.setRunID, Help: "the name that the parts share"},
		{Name: "start-at", Arg: "TIME", Set: r.setStart, Help: "when they start: Unix seconds, or as in 2026-03-01T09:30:00Z"},
	}}}, connection)
}

// setShard reads I/N. Part 0 is part N, so that counting from 0 or from 1 covers every part once.
func (r *runner) setShard(value string) error {
	first, second, _ := strings.Cut(strings.TrimSpace(value), "/")
	index, indexErr := strconv.Atoi(first)
	of, ofErr := strconv.Atoi(second)
	if indexErr != nil || ofErr != nil || of < 1 || of > load.MaxStreams || index < 0 || index > of {
		return errors.New("it must be a part and the number of parts, as in 2/4")
	}
	r.shard = load.Shard{Index: (index + of - 1) % of, Of: of}
	return nil
}

func (r *runner) setRunID(value string) error {
	odd := func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune("/+#$", c) }
	r.runID = value
	if value == "" || len(value) > 100 || strings.ContainsFunc(value, odd) {
		return errors.New("it becomes a level of a topic: 1 to 100 ASCII characters, with no space and none of / + # $")
	}
	return nil
}

func (r *runner) setStart(value string) (err error) {
	value = strings.TrimSpace(value)
	if seconds, err := strconv.ParseFloat(strings.TrimPrefix(value, "@"), 64); err == nil && seconds > 1e9 && seconds < 1e10 {
		r.startAt = time.UnixMicro(int64(seconds * 1e6))
		return nil
	}
	r.startAt, err = time.Parse(time.RFC3339, strings.Replace(value, " ", "T", 1))
	if err != nil {
		return errors.New("it must be Unix seconds, as from date +%s, or a time with its zone, as in 2026-03-01T09:30:00Z")
	}
	return nil
}

func (r *runner) runPlan(ctx context.Context, call *cli.Call, plan *load.Plan) error {
	exchanges := plan.Settings.Publishers > 0 && plan.Settings.Subscribers > 0
	switch {
	case r.shard.Of > 1 && r.runID == "":
		return exit.Usage.Errorf("--shard needs --run-id, so that the parts know each other's messages")
	case r.shard.Of > 1 && r.embedded && exchanges:
		return exit.Usage.Errorf("with --embedded, each shard would have a broker of its own").WithHint("start one with mqtk broker")
	case r.shard.Of > 1 && r.startAt.IsZero() && exchanges:
		r.streams.Warn("without --start-at, what one shard sends before another has subscribed counts as lost", "")
	}
	return r.run(ctx, call, func(ctx context.Context) (*result.Result, error) { return r.load(ctx, plan) })
}

// run prepares the connection settings and the embedded broker, calls measure, and reports its result.
func (r *runner) run(ctx context.Context, call *cli.Call, measure func(context.Context) (*result.Result, error)) (err error) {
	r.client, err = r.connection.Options(call, r.streams, 0)
	if err != nil {
		return err
	}
	r.client.Window = r.window
	if !call.Has("id") && !call.Has("id-prefix") {
		// Each client adds a suffix, and must stay within the 23 characters that every broker takes.
		r.client.Connect.ClientID = r.client.Connect.ClientID[:14]
	}
	if err := r.checkPage(); err != nil {
		return err
	}
	if r.embedded {
		if call.Source("host") == cli.FromFlag || call.Source("port") == cli.FromFlag {
			return exit.Usage.Errorf("--embedded has a broker of its own, so -h and -p cannot name one")
		}
		sandbox, err := broker.Listen(0, broker.Options{})
		if err != nil {
			return err
		}
		defer sandbox.Close()
		address := netip.MustParseAddrPort(sandbox.Addr())
		r.client.Broker = new(transport.Way).To(transport.Address{Host: address.Addr().String(), Port: int(address.Port())})
	}
	res, err := measure(ctx)
	r.streams.Progress("")
	if res == nil {
		return err
	}
	// With --max-loss, that threshold alone decides whether failed connections fail the run.
	if res.Mode == result.Conn && res.Error == "" && r.thresholds.MaxLoss != nil {
		err = nil
	}
	return cmp.Or(err, r.report(res))
}

// pairedRun is the default run id of bench pub and bench sub, so that they find each other.
const pairedRun = "default"

func (r *runner) load(ctx context.Context, plan *load.Plan) (*result.Result, error) {
	plan.RunID = cmp.Or(r.runID, connect.RandomID()[4:14])
	plan.Shard = r.shard
	plan.StartAt = r.startAt
	plan.Drain = r.drain
	if plan.Mode == result.Pub || plan.Mode == result.Sub {
		plan.RunID = cmp.Or(r.runID, pairedRun)
	}
	plan.Settings.Embedded = r.embedded
	plan.Settings.Persistent = plan.Settings.Persistent || !r.client.Connect.Clean
	base := r.client
	if plan.Mode == result.Sub { // with -i, bench pub and bench sub would otherwise use the same ids
		base.Connect.ClientID += "s"
	}
	return load.Run(ctx, plan, base, func(p load.Progress) { r.streams.Progress(progressLine(plan.Mode, p)) })
}
