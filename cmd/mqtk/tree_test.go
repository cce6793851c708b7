package main

import (
	"slices"
	"strings"
	"testing"

	"mqtk/internal/cli"
	"mqtk/internal/output"
)

// forEachCommand runs a subtest for mqtk itself, whose path is empty, and for every command below it.
func forEachCommand(t *testing.T, test func(t *testing.T, path []string, command *cli.Command)) {
	t.Helper()
	var visit func(path []string, command *cli.Command)
	visit = func(path []string, command *cli.Command) {
		t.Run(commandName(path), func(t *testing.T) { test(t, path, command) })
		for _, sub := range command.Commands {
			visit(slices.Concat(path, []string{sub.Name}), sub)
		}
	}
	visit(nil, root(new(output.Streams)))
}

func commandName(path []string) string {
	return strings.TrimSpace("mqtk " + strings.Join(path, " "))
}

// printed runs a command line in this process, and returns its stdout.
func printed(t *testing.T, args ...string) string {
	t.Helper()
	var stdout strings.Builder
	streams := &output.Streams{Out: output.Stream{Writer: &stdout}}
	must(t, cli.Run(t.Context(), rootFor(args, streams), args, streams))
	return stdout.String()
}

// longNames returns the flag's long name and its alias, as they are typed.
func longNames(f *cli.Flag) []string {
	if f.Alias == "" {
		return []string{"--" + f.Name}
	}
	return []string{"--" + f.Name, "--" + f.Alias}
}

// spellings is longNames with the short name too.
func spellings(f *cli.Flag) []string {
	if f.Short == "" {
		return longNames(f)
	}
	return append([]string{"-" + f.Short}, longNames(f)...)
}
