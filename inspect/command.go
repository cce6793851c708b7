// Package inspect is the commands that show what a broker really does, and explain it.
//
// Each mode is a method of inspector that asks questions of the broker. A check that must
// control every packet, for example to stay silent or to withhold an acknowledgement,
// uses a rawConn. Every other client in a check is an ordinary one, of package client.
package inspect

import (
	"context"
	"math"
	"slices"
	"strings"

	"mqtk/inspect/topics"
	"mqtk/inspect/trace"
	"mqtk/internal/cli"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// shortKeepAlive is the default keep-alive of inspect keepalive, in seconds.
const shortKeepAlive = 3

// mode is the flags and settings that the commands which end with a report share.
type mode struct {
	options
	streams    *output.Streams
	connection *connect.Flags
}

func newMode(streams *output.Streams) *mode {
	return &mode{options: defaults(), streams: streams, connection: connect.NewFlags()}
}

func (m *mode) groups(own ...*cli.Flag) []cli.Group {
	own = append(own, cli.JSONFlag(&m.json),
		&cli.Flag{Name: "topic-prefix", Arg: "TOPIC", Set: m.setPrefix, Setting: true, Help: "where the throwaway topics go (" + m.prefix + ")"},
		&cli.Flag{Name: "wait", Arg: "D", Set: cli.PositiveDuration(&m.wait), Help: "how long to wait for anything that is due (3s, or 15 round trips)"},
	)
	return slices.Concat([]cli.Group{{Title: "Flags", Flags: own}}, m.connection.Groups())
}

func (m *mode) setPrefix(value string) error {
	m.prefix = strings.TrimRight(value, "/")
	if len(m.prefix) > packet.MaxField/2 {
		return exit.Usage.Errorf("it leaves no room for the topics below it")
	}
	return connect.TopicName(new([]byte))(m.prefix)
}

func (m *mode) run(ctx context.Context, call *cli.Call, checks func(*inspector) error) (err error) {
	m.client, err = m.connection.Options(call, m.streams, 0)
	if err != nil {
		return err
	}
	m.waitIsGiven = call.Has("wait")
	m.ownID = call.Has("id") && m.client.Connect.ClientID != ""
	return run(ctx, m.options, m.streams, checks)
}

// Command returns mqtk inspect.
func Command(streams *output.Streams) *cli.Command {
	m := newMode(streams)
	m.showHandshake = true
	return &cli.Command{
		Name:    "inspect",
		Summary: "show what the broker really does, and explain it",
		About: "Alone, it shows one connection bit by bit, and what Session Present says. It uses throwaway client ids " +
			"and topics, and removes what it made. The exit code is 10 when a check fails.",
		Examples: []cli.Example{
			{Purpose: "what does this broker answer?", Line: "mqtk inspect -h broker"},
			{Purpose: "why am I disconnected every 90 seconds?", Line: "mqtk inspect keepalive -h broker"},
			{Purpose: "why did my device lose its messages?", Line: "mqtk inspect session -h broker"},
		},
		Common:   []string{"json", "wait"},
		Groups:   m.groups(),
		Commands: []*cli.Command{keepAliveCommand(streams), sessionCommand(streams), brokerCommand(streams), aclCommand(streams), trace.Command(streams), topics.Command(streams)},
		Run:      func(ctx context.Context, call *cli.Call) error { return m.run(ctx, call, (*inspector).overview) },
	}
}

func keepAliveCommand(streams *output.Streams) *cli.Command {
	var watch bool
	m := newMode(streams)
	m.connection.DefaultKeepAlive(shortKeepAlive)
	return &cli.Command{
		Name:    "keepalive",
		Summary: "measure when the broker closes a silent client",
		About: "It pings for 2 K, goes silent, and times the close and the will against 1.5 K. " +
			"It waits 10 s or 1.5 K beyond that, or --wait if that is longer.",
		Examples: []cli.Example{
			{Purpose: "with the keep-alive that the device uses", Line: "mqtk inspect keepalive -k 60"},
			{Purpose: "like ping, until Ctrl-C or the connection ends", Line: "mqtk inspect keepalive --watch"},
		},
		Common: []string{"keepalive", "watch", "interval", "count", "json", "wait"},
		Groups: m.groups(
			&cli.Flag{Name: "watch", Set: cli.Switch(&watch), Help: "ping on, and sum up at Ctrl-C"},
			&cli.Flag{Name: "interval", Arg: "D", Set: cli.PositiveDuration(&m.interval), Help: "with --watch: time between pings, at most K (1s)"},
			&cli.Flag{Name: "count", Short: "C", Arg: "N", Set: cli.Number(&m.count, 1, math.MaxInt32), Help: "with --watch: stop after N pings"},
		),
		Run: func(ctx context.Context, call *cli.Call) error {
			if watch {
				return m.run(ctx, call, (*inspector).watch)
			}
			if err := call.Needs("--watch", "interval", "count"); err != nil {
				return err
			}
			m.closeWait = max(m.closeWait, m.wait)
			return m.run(ctx, call, (*inspector).keepAlive)
		},
	}
}

func sessionCommand(streams *output.Streams) *cli.Command {
	var restart bool
	var named string
	var sessions connect.Sessions
	m := newMode(streams)
	return &cli.Command{
		Name:    "session",
		Summary: "test the broker's persistence, or compare a stored session with it",
		Args:    "[NAME]",
		About:   "With NAME it connects as that stored session, acknowledges nothing, and leaves a loss on record for the next sub.",
		Examples: []cli.Example{
			{Purpose: "do sessions work here?", Line: "mqtk inspect session -h broker"},
			{Purpose: "do they survive a restart?", Line: "mqtk inspect session --restart-command 'systemctl restart mosquitto'"},
			{Purpose: "is mine still there, and what is waiting?", Line: "mqtk inspect session plant"},
		},
		Common: []string{"restart", "restart-command", "restart-wait", "json", "wait"},
		Groups: m.groups(
			&cli.Flag{Name: "restart", Set: cli.Switch(&restart), Help: "set a session up, wait while you restart the broker, and report what survived"},
			&cli.Flag{Name: "restart-command", Arg: "CMD", Set: cli.Text(&m.restartCommand), Help: "the same, with a shell command that restarts it"},
			&cli.Flag{Name: "restart-wait", Arg: "D", Set: cli.PositiveDuration(&m.restartWait), Help: "how long the restart may take (5m)"},
			&cli.Flag{Name: "session", Arg: "NAME", Set: cli.NotEmpty(&named), Help: "the same as the argument"},
			sessions.LockFlag(), sessions.DirFlag(),
		),
		Run: func(ctx context.Context, call *cli.Call) error {
			if named != "" {
				call.Args = append(call.Args, named)
			}
			restart = restart || m.restartCommand != ""
			switch {
			case len(call.Args) > 1:
				return exit.Usage.Errorf("unexpected argument %q", call.Args[1]).WithHint("name one session")
			case len(call.Args) == 1 && restart:
				return exit.Usage.Errorf("--restart uses a throwaway session, not a stored one").WithHint("leave the name out")
			case len(call.Args) == 1:
				return m.runStored(ctx, call, &sessions)
			case restart && call.Has("id"):
				return exit.Usage.Errorf("--restart uses a throwaway session, not that of -i").WithHint("leave -i out")
			case restart:
				return m.run(ctx, call, (*inspector).restart)
			}
			if err := call.Needs("--restart", "restart-wait"); err != nil {
				return err
			}
			return m.run(ctx, call, (*inspector).persistence)
		},
	}
}

func (m *mode) runStored(ctx context.Context, call *cli.Call, sessions *connect.Sessions) error {
	if err := sessions.TakeName(call.Args[0]); err != nil {
		return err
	}
	opts, stored, err := sessions.Options(ctx, connect.Use{Call: call, Connection: m.connection, Streams: m.streams})
	if err != nil {
		return err
	}
	defer stored.Close()
	m.client = opts
	m.waitIsGiven = call.Has("wait")
	return run(ctx, m.options, m.streams, func(l *inspector) error { return l.compareStored(stored) })
}

func brokerCommand(streams *output.Streams) *cli.Command {
	m := newMode(streams)
	return &cli.Command{
		Name:     "broker",
		Summary:  "find the broker's versions, features and limits",
		Examples: []cli.Example{{Purpose: "how many messages wait for an absent client?", Line: "mqtk inspect broker --limits"}},
		Common:   []string{"limits", "max-payload", "max-queue", "json", "wait"},
		Groups: m.groups(
			&cli.Flag{Name: "limits", Set: cli.Switch(&m.searchLimits), Help: "also search for the largest payload and the longest queue"},
			&cli.Flag{Name: "max-payload", Arg: "SIZE", Set: cli.Size(&m.maxPayload, 2, 128<<20), Help: "where that search ends (8M)"},
			&cli.Flag{Name: "max-queue", Arg: "N", Set: cli.Number(&m.maxQueue, 1, highestQueue), Help: "and this one (5000)"},
		),
		Run: func(ctx context.Context, call *cli.Call) error {
			if err := call.Needs("--limits", "max-payload", "max-queue"); err != nil && !m.searchLimits {
				return err
			}
			return m.run(ctx, call, (*inspector).surveyBroker)
		},
	}
}
