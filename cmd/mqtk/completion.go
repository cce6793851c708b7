package main

import (
	"context"
	"embed"
	"strings"

	"mqtk/internal/cli"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/profile"
)

//go:embed completions
var completions embed.FS

func completionCommand(streams *output.Streams) *cli.Command {
	var candidates bool
	shells := []string{"bash", "zsh", "fish"}
	return &cli.Command{
		Name:    "completion",
		Summary: "print the completion script for a shell",
		About:   "It completes commands, flags, and the names of sessions and profiles. The deb and rpm packages install it.",
		Args:    strings.Join(shells, "|"),
		Examples: []cli.Example{
			{Purpose: "in ~/.bashrc, or with zsh in ~/.zshrc after compinit", Line: "source <(mqtk completion bash)"},
			{Purpose: "once, for fish", Line: "mqtk completion fish > ~/.config/fish/completions/mqtk.fish"},
		},
		Groups: []cli.Group{{Title: "Flags", Flags: []*cli.Flag{
			{Name: "candidates", Set: cli.Switch(&candidates), Help: "used by the scripts: list what may stand for the last of the words after --"},
		}}},
		Run: func(_ context.Context, call *cli.Call) error {
			if candidates {
				return streams.Out.Print([]byte(cli.Complete(root(streams), call.Args, vocabulary{})))
			}
			script, err := completions.ReadFile("completions/mqtk." + strings.Join(call.Args, " "))
			if err != nil {
				return exit.Usage.Errorf("name one shell: %s", output.Or(shells))
			}
			return streams.Out.Print(script)
		},
	}
}

// vocabulary completes the names of sessions and profiles, and the levels of QoS.
type vocabulary struct{}

func (vocabulary) FlagValues(call *cli.Call, f *cli.Flag) []string {
	switch {
	case f.Key() == "session":
		return connect.SessionNames(call)
	case f.Key() == "profile":
		return profile.Names(call)
	case strings.HasSuffix(f.Name, "qos"):
		return []string{"0", "1", "2"}
	}
	return nil
}

func (vocabulary) FirstArguments(call *cli.Call) []string {
	args := call.Command.Args
	switch {
	case strings.HasPrefix(args, "NAME"), strings.HasPrefix(args, "[NAME]"):
		return connect.SessionNames(call)
	case args == profile.Arg:
		return profile.Names(call)
	}
	return nil
}
