// Package session is the commands that look after stored sessions.
package session

import (
	"context"
	"math"
	"slices"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/store"
)

// family is what the subcommands share.
type family struct {
	connect.Sessions
	streams *output.Streams
	json    bool
	force   bool
}

// Command returns mqtk session.
func Command(streams *output.Streams) *cli.Command {
	f := &family{streams: streams, Sessions: connect.Sessions{LockWait: 2 * time.Second}}
	return &cli.Command{
		Name:    "session",
		Summary: "list, show, flush, remove and move stored sessions",
		About:   "mqtk sub --session NAME and mqtk pub --session NAME make them.",
		Examples: []cli.Example{
			{Purpose: "what is unfinished, and what the broker said each time", Line: "mqtk session show plant"},
			{Purpose: "send what pub --queue has kept", Line: "mqtk session flush out"},
			{Purpose: "move a session", Line: "mqtk session export plant | ssh other mqtk session import"},
		},
		Commands: []*cli.Command{f.listCommand(), f.showCommand(), f.flushCommand(), f.rmCommand(), f.exportCommand(), f.importCommand()},
	}
}

func (f *family) flags(own ...*cli.Flag) []cli.Group {
	return []cli.Group{{Title: "Flags", Flags: append(own, f.DirFlag())}}
}

// localFlags are for a command that does not connect. A profile may still name the state directory.
func (f *family) localFlags(own ...*cli.Flag) []cli.Group {
	return append(f.flags(own...), connect.ProfileGroup())
}

// named returns a Run for a command whose one argument is a session that exists.
func (f *family) named(run func(ctx context.Context, call *cli.Call, dir store.Dir) error) func(context.Context, *cli.Call) error {
	return func(ctx context.Context, call *cli.Call) error {
		switch len(call.Args) {
		case 0:
			return exit.Usage.Errorf("the name of a session is missing").WithHint("mqtk session list shows them")
		case 1:
		default:
			return exit.Usage.Errorf("unexpected argument %q", call.Args[1]).WithHint("name one session")
		}
		dir, err := f.Existing(call.Args[0])
		if err != nil {
			return err
		}
		return run(ctx, call, dir)
	}
}

func (f *family) listCommand() *cli.Command {
	return &cli.Command{
		Name:    "list",
		Guesses: []string{"ls"},
		Summary: "list the stored sessions",
		Groups:  f.localFlags(cli.JSONFlag(&f.json)),
		Run:     func(context.Context, *cli.Call) error { return f.list() },
	}
}

func (f *family) showCommand() *cli.Command {
	return &cli.Command{
		Name:    "show",
		Summary: "show a session's subscriptions, unfinished flows, outbox and history",
		Args:    "NAME",
		About:   "It reads the file alone, and works while the session is in use.",
		Groups:  f.localFlags(cli.JSONFlag(&f.json)),
		Run:     f.named(func(_ context.Context, _ *cli.Call, dir store.Dir) error { return f.show(dir) }),
	}
}

func (f *family) flushCommand() *cli.Command {
	var flags flushing
	connection := connect.NewFlags()
	to := connection.Twin("to")
	return &cli.Command{
		Name:    "flush",
		Summary: "send a session's unfinished and queued messages",
		Args:    "NAME",
		About:   "It exits 0 once the broker has confirmed them all. Incoming messages stay with the broker.",
		Common:  []string{"drop", "rate", "on-mismatch", "retry", "lock-wait", "state-dir"},
		Groups: slices.Concat(f.flags(
			&cli.Flag{Name: "drop", Arg: "N", Set: cli.Number(&flags.drop, 1, math.MaxInt64), Help: "first set the N oldest aside in a file, if they can never be sent"},
			&cli.Flag{Name: "rate", Arg: "R", Set: cli.Rate(&flags.pace.Rate), Help: "at most this many messages a second, as in 100, 10k or 30/m"},
			f.MismatchFlag(), f.LockFlag(),
		), connection.Groups(), to.Groups()),
		Run: f.named(func(ctx context.Context, call *cli.Call, _ store.Dir) error {
			return f.flush(ctx, connect.Use{Call: call, Connection: connection, To: to, Streams: f.streams, Reconnect: connect.SenderReconnect}, &flags)
		}),
	}
}

func (f *family) rmCommand() *cli.Command {
	var local bool
	connection := connect.NewFlags()
	to := connection.Twin("to")
	return &cli.Command{
		Name:    "rm",
		Guesses: []string{"remove", "delete", "del", "clear"},
		Summary: "discard a session, here and on the broker",
		Args:    "NAME",
		About:   "The broker's side ends with a clean start and a disconnect. Retained messages are no part of a session, and stay.",
		Common:  []string{"local", "force", "lock-wait", "state-dir"},
		Groups: slices.Concat(f.flags(
			&cli.Flag{Name: "local", Set: cli.Switch(&local), Help: "only here; the broker keeps its side until that expires"},
			&cli.Flag{Name: "force", Set: cli.Switch(&f.force), Help: "even with unsent messages, or a copy that shares the broker's side; with --local, a damaged file too"},
			f.LockFlag(),
		), connection.Groups(), to.Groups()),
		Run: f.named(func(ctx context.Context, call *cli.Call, dir store.Dir) error {
			if local {
				return f.removeLocal(ctx, dir)
			}
			return f.remove(ctx, connect.Use{Call: call, Connection: connection, To: to, Streams: f.streams, Remove: true})
		}),
	}
}

func (f *family) exportCommand() *cli.Command {
	var salvage bool
	return &cli.Command{
		Name:     "export",
		Summary:  "write a session to stdout as JSON",
		Args:     "NAME",
		About:    "Use only one copy afterwards: two would take the connection from each other, and repeat messages.",
		Examples: []cli.Example{{Purpose: "move a session away", Line: "mqtk session export plant > plant.json\n  mqtk session rm --local --force plant"}},
		Groups:   f.localFlags(&cli.Flag{Name: "salvage", Set: cli.Switch(&salvage), Help: "write what can still be read of a damaged file"}),
		Run: f.named(func(ctx context.Context, _ *cli.Call, dir store.Dir) error {
			if salvage {
				return f.salvage(ctx, dir)
			}
			return f.export(ctx, dir)
		}),
	}
}

func (f *family) importCommand() *cli.Command {
	return &cli.Command{
		Name:    "import",
		Summary: "make a session from an export",
		Args:    "[NAME] [FILE]",
		About:   "The default name is the one in the export, and the default file is stdin. One argument alone is the file if there is such a file.",
		Examples: []cli.Example{
			{Purpose: "under its own name", Line: "mqtk session import plant.json"},
			{Purpose: "under another", Line: "mqtk session import press < plant.json"},
		},
		Groups: f.localFlags(&cli.Flag{Name: "force", Set: cli.Switch(&f.force), Help: "replace a session of that name"}, f.LockFlag()),
		Run:    func(ctx context.Context, call *cli.Call) error { return f.importFrom(ctx, call.Args) },
	}
}
