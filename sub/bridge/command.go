// Package bridge is mqtk bridge, which moves messages from one broker to another.
//
// Each [end] is a client. A [lane] is the handler of one end, and hands what
// arrives there to a spool: a [diskSpool] with a session, and otherwise a [memorySpool].
package bridge

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/render"
	"mqtk/internal/rewrite"
	"mqtk/internal/store"
	"mqtk/internal/topic"
)

type options struct {
	filters, hidden []string
	qos             byte
	prefixes        rewrite.Prefixes
	payloads        render.Options
	both            bool
	maxSpool        int

	count         int64
	idle, timeout time.Duration
}

// Command returns mqtk bridge.
func Command(streams *output.Streams) *cli.Command {
	o := &options{qos: 2, maxSpool: 1 << 30}
	from := connect.NewFlags()
	to := from.Twin("to")
	sessions := &connect.Sessions{}
	remembered := o.rememberedFlags()
	return &cli.Command{
		Name:    "bridge",
		Guesses: []string{"forward"},
		Summary: "forward messages from one broker to another",
		Args:    "[FILTER...]",
		About: "The usual flags describe the source, and their --to- twins the destination. A message is acknowledged to the source only once " +
			"the destination has it, or with --session, once it is on disk.",
		Examples: []cli.Example{
			{Purpose: "exactly once, even through a crash or an outage", Line: "mqtk bridge 'plant/#' -h edge --to mqtts://cloud --session up"},
			{Purpose: "and later", Line: "mqtk bridge --session up"},
			{Purpose: "gather a site below its own prefix", Line: "mqtk bridge '#' -h site7 --to central --add-prefix site7/"},
		},
		Common: []string{"to-host", "to-profile", "topic", "filter-out", "qos", "strip-prefix", "add-prefix", "both", "jq", "session", "idle"},
		Groups: slices.Concat([]cli.Group{
			{Title: "Messages", Flags: remembered},
			{Title: "When to stop", Flags: o.stopFlags()},
			sessions.Group(),
		}, from.Groups(), to.Groups()),
		Run: func(ctx context.Context, call *cli.Call) error {
			o.payloads.MaxPacket = from.MaxPacket()
			settings, isKnown, err := o.recall(call, sessions, remembered)
			if err != nil {
				return err
			}
			if !isKnown && !to.NamesBroker(call) {
				return connect.NoDestination()
			}
			if err := o.check(streams); err != nil {
				return err
			}

			use := connect.Use{Call: call, Connection: from, To: to, Streams: streams, Reconnect: client.Forever, Create: true}
			use.Edit = func(s *store.Session) { s.Bridge = settings }
			b, err := newBridge(ctx, o, sessions, use, isKnown)
			if err != nil {
				return err
			}
			defer b.stored.Close()
			err = b.run(ctx)
			if errors.Is(err, errFeedsItself) && b.isNew && b.sharesID {
				_ = client.Discard(ctx, b.source.options) // the error that matters is the first
				b.removeNewSession()
			}
			return err
		},
	}
}

// rememberedFlags are those that a session keeps for later runs.
func (o *options) rememberedFlags() []*cli.Flag {
	return slices.Concat([]*cli.Flag{
		{Name: "topic", Short: "t", Arg: "FILTER", Set: connect.AddFilter(&o.filters), Repeats: true, Help: "what to forward; may be repeated"},
		{Name: "filter-out", Short: "T", Arg: "FILTER", Set: connect.AddFilter(&o.hidden), Repeats: true, Help: "leave out what matches this; may be repeated"},
		connect.QoS(&o.qos, "the highest QoS to receive and forward at (2)"),
	}, o.prefixes.Flags(), []*cli.Flag{
		{Name: "both", Set: cli.Switch(&o.both), Help: "also forward back, without echoes; needs MQTT 5 at both ends"},
		{Name: "max-spool", Arg: "SIZE", Set: cli.Size(&o.maxSpool, 1, math.MaxInt), Help: "with --session: how much may wait on disk before the source is slowed down (1G)"},
	}, slices.DeleteFunc(o.payloads.ViewFlags("the messages to send in place of each, as pub --json reads them"), func(f *cli.Flag) bool { return f.Name == "raw-output" }))
}

func (o *options) stopFlags() []*cli.Flag {
	return []*cli.Flag{
		{Name: "count", Short: "C", Arg: "N", Set: cli.Number(&o.count, 1, math.MaxInt64), Help: "stop after N messages; the rest stay with the source"},
		{Name: "idle", Arg: "D", Set: cli.PositiveDuration(&o.idle), Help: "stop when no message has come for this long"},
		{Name: "timeout", Short: "W", Arg: "SECS", Set: cli.PositiveDuration(&o.timeout), Help: "stop this long after starting, with exit code 27"},
	}
}

// recall sets the flags that were not given from the session, and returns what that is to keep now. isKnown means that it is a bridge's already.
func (o *options) recall(call *cli.Call, sessions *connect.Sessions, flags []*cli.Flag) (settings []store.Setting, isKnown bool, err error) {
	for _, filter := range call.Args {
		if err := connect.AddFilter(&o.filters)(filter); err != nil {
			return nil, false, exit.Usage.Errorf("bad filter %q: %w", filter, err)
		}
		settings = append(settings, store.Setting{Name: "topic", Value: filter})
	}
	stored, isKnown, err := storedFlags(sessions)
	if err != nil {
		return nil, false, err
	}

	for _, f := range flags {
		kept := slices.DeleteFunc(slices.Clone(stored), func(s store.Setting) bool { return s.Name != f.Name })
		given, isGiven := call.Strongest(f.Name)
		switch {
		case isGiven && (given.Source == cli.FromFlag || len(kept) == 0 || f.Repeats):
			settings = append(settings, connect.StoredForm(given)...)
			continue
		case f.Name == "topic" && len(call.Args) > 0:
			continue
		}
		for _, s := range kept {
			if err := f.Set(s.Value); err != nil {
				return nil, false, exit.Usage.Errorf("bad --%s in the session: %w", f.Name, err)
			}
		}
		settings = append(settings, kept...)
	}
	return settings, isKnown, nil
}

func storedFlags(sessions *connect.Sessions) (settings []store.Setting, isBridge bool, err error) {
	if sessions.Name == "" {
		return nil, false, nil
	}
	dir, err := sessions.Dir()
	if err != nil || !dir.Exists(sessions.Name) {
		return nil, false, err
	}
	s, err := dir.Read(sessions.Name)
	if err != nil {
		return nil, false, err
	}
	defer s.Close()
	if s.Destination == nil {
		return nil, false, exit.Usage.Errorf("session %q is not a bridge's", s.Name).WithHint("use another name")
	}
	return s.Bridge, true, nil
}

func (o *options) check(streams *output.Streams) error {
	if len(o.filters) == 0 {
		return exit.Usage.Errorf("nothing to forward").WithHint("name a filter, as in: mqtk bridge 'plant/#' --to HOST")
	}
	for _, filter := range o.filters {
		connect.WarnOfQuotes(streams, filter)
		if _, _, shared := topic.Shared(filter); shared && o.both {
			return exit.Usage.Errorf("--both cannot use the shared subscription %q, which would echo", filter)
		}
	}
	if err := o.payloads.Check(streams); err != nil {
		return err
	}
	if o.both && (o.payloads.Selects() || o.payloads.Decodes()) {
		return exit.Usage.Errorf("--both cannot undo --jq or --decode on the way back").WithHint("run a bridge for each direction, on topics that differ")
	}
	return nil
}
