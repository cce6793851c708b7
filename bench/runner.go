package bench

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"mqtk/bench/credentials"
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
	connection  *connect.Flags
	embedded    bool
	drain       time.Duration
	window      int
	credentials string // a path
	churn       float64
	reconnect   bool
	findMax     bool
	metrics     metrics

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

func (r *runner) findMaxFlag(what string) *cli.Flag {
	return &cli.Flag{Name: "find-max", Set: cli.Switch(&r.findMax), Help: "step " + what + " to the highest that meets the thresholds (no loss, and p99 within 100ms)"}
}

// loadCredentials returns nil without --credentials.
func (r *runner) loadCredentials() (*credentials.Table, error) {
	if r.credentials == "" {
		return nil, nil
	}
	return credentials.Load(r.credentials)
}

func (r *runner) groups() []cli.Group {
	connection := r.connection.Groups()
	connection[0].Flags = slices.Insert(connection[0].Flags, 0,
		&cli.Flag{Name: "embedded", Set: cli.Switch(&r.embedded), Help: "use a sandbox broker inside this process"})
	fleet := cli.Group{Title: "A fleet", Flags: []*cli.Flag{
		{Name: "credentials", Arg: "FILE", Set: cli.NotEmpty(&r.credentials), Path: true,
			Help: "a CSV with a row for each client: client_id, username, password, cert, key"},
		{Name: "churn", Arg: "R", Set: cli.Rate(&r.churn), Help: "drop and regain this many connections a second"},
		{Name: "reconnect", Set: cli.Switch(&r.reconnect), Help: "regain the connections that the broker drops"},
	}}
	report := r.reporter.groups(r.metrics.flag())
	return slices.Concat([]cli.Group{fleet}, report, []cli.Group{{Title: "One run in several parts", Flags: []*cli.Flag{
		{Name: "shard", Arg: "I/N", Set: r.setShard, Help: "run part I of N; I counts from 0 or from 1"},
		{Name: "run-id", Arg: "NAME", Set: r.setRunID, Help: "the name that the parts of one run share"},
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
	if value == "" || len(value) > load.LongestRunID || strings.ContainsFunc(value, odd) {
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

// run carries a plan out, and reports on it. planAt gives --find-max the plan for another rate.
func (r *runner) run(ctx context.Context, call *cli.Call, plan *load.Plan, planAt func(rate float64) *load.Plan) error {
	if err := r.check(plan); err != nil {
		return err
	}
	if err := r.prepareClient(call, plan); err != nil {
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
	if err := cmp.Or(r.loadBaseline(r.outline(plan)), r.checkPage()); err != nil {
		return err
	}
	stopServing, err := r.metrics.serve(r.streams)
	if err != nil {
		return err
	}
	defer stopServing()

	var res *result.Result
	if r.findMax {
		res, err = r.search(ctx, plan, planAt)
	} else {
		res, err = r.load(ctx, plan)
	}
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

// check refuses a plan that cannot go with the flags.
func (r *runner) check(plan *load.Plan) error {
	exchanges := plan.Settings.Publishers > 0 && plan.Settings.Subscribers > 0
	switch {
	case r.findMax && (plan.Count > 0 || r.shard.Of > 1 || !r.startAt.IsZero()):
		return exit.Usage.Errorf("--find-max makes runs of its own, and cannot take --count, --shard or --start-at").WithHint("--duration sets the length of a step")
	case r.findMax && plan.MeanRate() == 0:
		return exit.Usage.Errorf("--find-max scales the rates of a scenario, and a group has none").WithHint("give it rate or stages")
	case r.shard.Of > 1 && r.runID == "":
		return exit.Usage.Errorf("--shard needs --run-id, so that the parts know each other's messages")
	case r.shard.Of > 1 && r.embedded && exchanges:
		return exit.Usage.Errorf("with --embedded, each shard would have a broker of its own").WithHint("start one with mqtk broker")
	case r.shard.Of > 1 && r.startAt.IsZero() && exchanges:
		r.streams.Warn("without --start-at, what one shard sends before another has subscribed counts as lost", "")
	}
	return plan.CheckIdentities()
}

// prepareClient makes the options that all clients start from.
func (r *runner) prepareClient(call *cli.Call, plan *load.Plan) (err error) {
	logins := plan.Logins()
	r.connection.ExpectLogins(logins.Passwords, logins.Certificates)
	r.client, err = r.connection.Options(call, r.streams, client.Forever)
	if err != nil {
		return err
	}
	r.client.Window = r.window
	if !call.Has("id") && !call.Has("id-prefix") {
		// Each client adds a suffix, and must stay within the 23 characters that every broker takes.
		r.client.Connect.ClientID = r.client.Connect.ClientID[:14]
	}
	if plan.Mode == result.Sub { // with -i, bench pub and bench sub would otherwise use the same ids
		r.client.Connect.ClientID += "s"
	}
	if logins.PasswordAlone && !r.client.Connect.HasUsername {
		return connect.NeedV5(&r.client.Connect, "a password without a user name")
	}
	return nil
}

// settingsOf returns a plan's settings, with those that the flags add.
func (r *runner) settingsOf(plan *load.Plan) result.Settings {
	s := plan.Settings
	s.Embedded = r.embedded
	s.Persistent = s.Persistent || !r.client.Connect.Clean
	s.Churn = r.churn
	s.Reconnect = r.reconnect
	return s
}

// outline is what is known of the result before the run.
func (r *runner) outline(plan *load.Plan) *result.Result {
	outline := &result.Result{Mode: plan.Mode, Settings: r.settingsOf(plan), Part: &result.Part{Shards: []int{r.shard.Index + 1}, Of: r.shard.Of}}
	if r.findMax {
		outline.Search = new(result.Search)
	}
	if plan.Mode == result.Scenario && r.shard.Of == 1 {
		outline.Rate.Target = plan.MeanRate()
	}
	return outline
}

// pairedRun is the default run id of bench pub and bench sub, so that they find each other.
const pairedRun = "default"

func (r *runner) load(ctx context.Context, plan *load.Plan) (*result.Result, error) {
	plan.RunID = cmp.Or(r.runID, connect.RandomID()[4:14])
	if plan.Mode == result.Pub || plan.Mode == result.Sub {
		plan.RunID = cmp.Or(r.runID, pairedRun)
	}
	plan.Settings = r.settingsOf(plan)
	plan.Shard = r.shard
	plan.StartAt = r.startAt
	plan.Drain = r.drain
	plan.Churn = r.churn
	if r.reconnect {
		plan.Reconnect = r.client.Policy.Reconnect
	}
	plan.Certificate = func(certFile, keyFile string) (*tls.Certificate, error) {
		return r.connection.Certificate(ctx, r.streams, certFile, keyFile)
	}
	return load.Run(ctx, plan, r.client, func(p load.Progress) {
		r.metrics.latest.Store(&p)
		r.streams.Progress(progressLine(plan.Mode, p))
	})
}
