package main

import (
	"cmp"
	"context"
	"slices"

	"mqtk/internal/cli"
	"mqtk/internal/connect"
	"mqtk/internal/output"
	"mqtk/internal/profile"
)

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
		Args:    profile.Arg,
		About:   "It checks each value, masks secrets, and connects to nothing. What a stored session adds is in mqtk session show.",
		Examples: []cli.Example{
			{Purpose: "what a command with no flags would use", Line: "mqtk profile show"},
			{Purpose: "what a flag would change in a profile", Line: "mqtk profile show lab -p 8883"},
		},
		Common: []string{"json", "config"},
		Groups: slices.Concat([]cli.Group{own}, connection.Groups(), []cli.Group{
			sessions.Group(), {Title: "Messages", Flags: []*cli.Flag{connect.QoS(&qos, "quality of service")}},
		}),
		Run: func(_ context.Context, call *cli.Call) error {
			settings, err := settingsInForce(call, connection)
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

// settingsReport is what is in force for a call.
type settingsReport struct {
	Profile  string       `json:"profile,omitempty"`
	File     string       `json:"file,omitempty"`
	Default  bool         `json:"default"` // the profile was chosen by default: alone
	Broker   string       `json:"broker"`
	Settings []settingRow `json:"settings"`
}

// settingRow is one value, with its secrets masked. A flag that repeats has one for each.
type settingRow struct {
	Name   string `json:"name"`
	Value  string `json:"value"`
	Source string `json:"source"`           // default, profile, environment or flag
	Origin string `json:"origin,omitempty"` // FILE:LINE, the variable or the flag
}

// settingsInForce returns the settings of every command, as the call's profile, environment and flags have them.
func settingsInForce(call *cli.Call, connection *connect.Flags) (settingsReport, error) {
	broker, err := connection.BrokerName()
	if err != nil {
		return settingsReport{}, err
	}
	report := settingsReport{Broker: broker}
	inUse := connection.Profile()
	if inUse != nil {
		report.Profile = inUse.Name
		report.File = inUse.File
		report.Default = len(call.Args) == 0 && !call.Has("profile")
	}

	others, err := addOtherSettings(call, inUse)
	if err != nil {
		return report, err
	}
	for _, f := range slices.Concat(call.Command.Flags(), others) {
		if a, given := call.Strongest(f.Name); given && profile.IsKey(f) {
			report.Settings = append(report.Settings, settingRows(a)...)
		} else if value := connection.Default(f.Name); value != "" {
			report.Settings = append(report.Settings, settingRow{Name: f.Name, Value: value, Source: "default"})
		}
	}
	return report, nil
}

// addOtherSettings adds to the call the values of the settings that only other
// commands have, checks them, and returns their flags. The profile may be nil.
func addOtherSettings(call *cli.Call, inUse *profile.Profile) ([]*cli.Flag, error) {
	var others []*cli.Flag
	for _, f := range profile.Keys(call.Root()) {
		if call.Command.Flag(f.Name) == nil {
			others = append(others, f)
			call.AddFromEnvironment(f)
		}
	}
	if inUse != nil {
		if err := inUse.AddTo(&call.Values, others, cli.FromProfile); err != nil {
			return nil, err
		}
	}

	added := call.Filter(func(a cli.Assignment) bool { return slices.Contains(others, a.Flag) })
	return others, added.Apply()
}

func settingRows(a cli.Assignment) []settingRow {
	var rows []settingRow
	for i, value := range a.Values {
		row := settingRow{Name: a.Flag.Name, Value: a.Flag.Masked(value), Origin: a.Origin}
		switch a.Source {
		case cli.FromFlag:
			row.Source = "flag"
		case cli.FromEnvironment:
			row.Source = "environment"
		default:
			row.Source = "profile"
			row.Origin = a.Places[i]
		}
		rows = append(rows, row)
	}
	return rows
}

func printSettings(out output.Stream, s settingsReport) error {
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
