package main

import (
	"cmp"
	"context"

	"mqtk/internal/cli"
	"mqtk/internal/connect"
	"mqtk/internal/output"
	"mqtk/internal/profile"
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
		Groups:  []cli.Group{{Title: "Flags", Flags: []*cli.Flag{cli.JSONFlag(&json), profile.FileFlag()}}},
		Run: func(_ context.Context, call *cli.Call) error {
			file, err := profile.Read(call)
			if err != nil {
				return err
			}
			rows, fault := profileRows(file)
			switch {
			case json:
				return cmp.Or(streams.Out.PrintJSON(rows), fault)
			case len(rows) == 0:
				streams.Note("no profiles in " + cmp.Or(file.Path, "a home directory, as there is none"))
				return nil
			}
			return cmp.Or(printProfiles(streams.Out, rows), fault)
		},
	}
}

// profileRow is a profile in the list.
type profileRow struct {
	Name    string `json:"name"`
	Broker  string `json:"broker,omitempty"`
	Default bool   `json:"default"`
	Error   string `json:"error,omitempty"` // why it names no broker
}

// profileRows returns a row for every profile, and the first fault that any of their brokers has.
func profileRows(file *profile.File) (rows []profileRow, fault error) {
	rows = []profileRow{}
	for _, p := range file.Profiles {
		broker, err := connect.BrokerOf(p)
		row := profileRow{Name: p.Name, Broker: broker, Default: p == file.Default}
		if err != nil {
			row.Error = err.Error()
			fault = cmp.Or(fault, err)
		}
		rows = append(rows, row)
	}
	return rows, fault
}

func printProfiles(out output.Stream, profiles []profileRow) error {
	rows := [][]output.Cell{output.Styled(output.Faint, "NAME", "BROKER", "DEFAULT")}
	for _, p := range profiles {
		broker := output.Cell{Text: p.Broker}
		if p.Error != "" {
			broker = output.Cell{Text: "unreadable", Style: output.Red}
		}
		mark := output.Cell{Style: output.Green}
		if p.Default {
			mark.Text = "yes"
		}
		rows = append(rows, []output.Cell{{Text: p.Name}, broker, mark})
	}

	report := output.NewReport(out)
	report.Table(0, rows...)
	return report.Print()
}
