package main

import (
	"cmp"
	"context"
	"slices"

	"mqtk/internal/cli"
	"mqtk/internal/config"
	"mqtk/internal/connect"
	"mqtk/internal/output"
)

func profileCommand(streams *output.Streams) *cli.Command {
	return &cli.Command{
		Name:    "profile",
		Summary: "list profiles, and show the settings in force",
		About: "Profiles are in $XDG_CONFIG_HOME/mqtk/config.yaml, or the file that --config names. " +
			"Under profiles:, each name maps long flag names to values. --profile NAME chooses one, or else default: NAME in the file.",
		Examples: []cli.Example{
			{Purpose: "write a first profile", Line: "mkdir -p ~/.config/mqtk\n" +
				"  echo 'profiles: {lab: {host: lab.local}}' >> ~/.config/mqtk/config.yaml"},
			{Purpose: "use it", Line: "mqtk sub --profile lab 'plant/#'"},
			{Purpose: "where each setting comes from", Line: "mqtk profile show lab"},
		},
		Commands: []*cli.Command{profileListCommand(streams), profileShowCommand(streams)},
	}
}

func profileListCommand(streams *output.Streams) *cli.Command {
	var json bool
	return &cli.Command{
		Name:    "list",
		Guesses: []string{"ls"},
		Summary: "list the profiles and their brokers",
		Groups:  []cli.Group{{Title: "Flags", Flags: []*cli.Flag{cli.JSONFlag(&json), config.ProfileFileFlag()}}},
		Run: func(_ context.Context, call *cli.Call) error {
			path, profiles, err := call.Profiles()
			switch {
			case profiles == nil:
			case json:
				return cmp.Or(streams.Out.PrintJSON(profiles), err)
			case len(profiles) == 0:
				streams.Note("no profiles in " + cmp.Or(path, "a home directory, as there is none"))
			default:
				return cmp.Or(printProfiles(streams.Out, profiles), err)
			}
			return err
		},
	}
}

func printProfiles(out output.Stream, profiles []config.ProfileSummary) error {
	rows := [][]output.Cell{output.Styled(output.Faint, "NAME", "BROKER", "DEFAULT")}
	for _, p := range profiles {
		broker, mark := output.Cell{Text: p.Broker}, output.Cell{Style: output.Green}
		if p.Error != "" {
			broker = output.Cell{Text: "unreadable", Style: output.Red}
		}
		if p.Default {
			mark.Text = "yes"
		}
		rows = append(rows, []output.Cell{{Text: p.Name}, broker, mark})
	}
	report := output.NewReport(out)
	report.Table(0, rows...)
	return report.Print()
}

func profileShowCommand(streams *output.Streams) *cli.Command {
	var (
		json       bool
		qos        byte
		sessions   connect.Sessions
		connection = connect.NewFlags()
	)
	own := cli.Group{Title: "Flags", Flags: []*cli.Flag{cli.JSONFlag(&json)}}
	return &cli.Command{
		Name:    "show",
		Summary: "show the settings in force, and where each came from",
		Args:    config.ProfileArg,
		About:   "It checks each value, masks secrets, and connects to nothing. What a stored session adds is in mqtk session show.",
		Examples: []cli.Example{
			{Purpose: "what a command with no flags would use", Line: "mqtk profile show"},
			{Purpose: "what a flag would change in a profile", Line: "mqtk profile show lab -p 8883"},
		},
		Groups: slices.Concat([]cli.Group{own}, connection.Groups(), []cli.Group{
			sessions.Group(), {Title: "Messages", Flags: []*cli.Flag{connect.QoS(&qos, "quality of service")}},
		}),
		Run: func(_ context.Context, call *cli.Call) error {
			settings, err := call.Settings(connection)
			switch {
			case err != nil:
				return err
			case json:
				return streams.Out.PrintJSON(settings)
			}
			return printSettings(streams.Out, settings)
		},
	}
}

func printSettings(out output.Stream, s config.Settings) error {
	report := output.NewReport(out)
	switch {
	case s.Profile == "":
		report.Heading("No profile", "")
	case s.Default:
		report.Heading("Profile "+s.Profile, "the default")
	default:
		report.Heading("Profile "+s.Profile, "")
	}
	report.Table(2, output.TextField("broker", s.Broker))
	report.Heading("Settings", "")
	var rows [][]output.Cell
	for _, setting := range s.Settings {
		// A last cell would be wrapped, and a path must stay whole.
		origin := []output.Cell{{Text: cmp.Or(setting.Origin, setting.Source), Style: output.Faint}, {}}
		rows = append(rows, append(output.Plain(setting.Name, cmp.Or(setting.Value, `""`)), origin...))
	}
	report.Table(2, rows...)
	return report.Print()
}
