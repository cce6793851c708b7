package inspect

import (
	"context"
	"slices"

	"mqtk/internal/cli"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
)

func aclCommand(streams *output.Streams) *cli.Command {
	var topics []string
	m := newMode(streams)
	addTopic := connect.AddFilter(&topics)
	groups := m.groups(
		&cli.Flag{Name: "topic", Short: "t", Arg: "TOPIC", Set: addTopic, Repeats: true, Help: "the same as an argument"},
		&cli.Flag{Name: "publish", Set: cli.Switch(&m.mayPublish), Help: "try writing too, with a message that real subscribers get; it is never retained"},
	)
	witness := m.connection.Twin("witness")
	return &cli.Command{
		Name:    "acl",
		Summary: "find what these credentials may read and write",
		Args:    "TOPIC...",
		About:   "Many brokers deny in silence. Then the answer is unknown, unless a second identity that may do both can witness it.",
		Examples: []cli.Example{
			{Purpose: "may the pump publish its state?", Line: "mqtk inspect acl pump/7/state -u pump --publish --witness admin"},
		},
		Common: []string{"publish", "witness-profile", "json", "wait"},
		Groups: append(groups, witnessGroups(witness)...),
		Run: func(ctx context.Context, call *cli.Call) error {
			for _, name := range call.Args {
				if err := addTopic(name); err != nil {
					return exit.Usage.Errorf("bad topic %q: %w", name, err)
				}
			}
			if len(topics) == 0 {
				return exit.Usage.Errorf("no topic").WithHint("name those to try, as in: mqtk inspect acl plant/temp")
			}
			return m.run(ctx, call, func(l *inspector) error {
				if err := l.takeWitness(call, witness); err != nil {
					return err
				}
				return l.surveyAccess(topics)
			})
		},
	}
}

// witnessGroups makes --witness name the profile, and not the host.
func witnessGroups(witness *connect.Flags) []cli.Group {
	groups := witness.Groups()
	for _, g := range groups {
		for _, f := range g.Flags {
			switch f.Key() {
			case "host":
				f.Alias = ""
				f.Help = "the broker of the witness, if it is another"
			case "profile":
				f.Alias = "witness"
				f.Help = "the profile of an identity that may read and write these topics"
			}
		}
	}
	return groups
}

func (l *inspector) takeWitness(call *cli.Call, flags *connect.Flags) error {
	if !slices.ContainsFunc(call.All(), func(a cli.Assignment) bool { return a.Flag.Prefix != "" }) {
		return nil
	}
	o, err := flags.Options(call, l.streams, 0)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc([]string{"witness-host", "witness-port", "witness-unix"}, call.Has) {
		o.Broker = l.client.Broker
	}
	l.witness = new((&inspector{options: options{client: o}}).optionsFor(cleanIdentity()))
	return nil
}
