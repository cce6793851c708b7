package main

import (
	"os"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/cli"
)

// candidatesFor returns what completion offers for the last of the words.
func candidatesFor(t *testing.T, path []string, words ...string) []string {
	t.Helper()
	t.Setenv("MQTK_CONFIG", os.DevNull)
	t.Setenv("MQTK_STATE_DIR", t.TempDir())
	var candidates []string
	for line := range strings.Lines(printed(t, slices.Concat([]string{"completion", "--candidates", "--"}, path, words)...)) {
		candidates = append(candidates, strings.Fields(line)[0])
	}
	return candidates
}

func TestCompletionOffersEveryCommandAndFlag(t *testing.T) {
	forEachCommand(t, func(t *testing.T, path []string, command *cli.Command) {
		wanted := []string{"--help", "--help-all"}
		for _, f := range command.Flags() {
			wanted = append(wanted, longNames(f)...)
		}
		for _, sub := range command.Commands {
			wanted = append(wanted, sub.Name)
		}

		offered := append(candidatesFor(t, path, ""), candidatesFor(t, path, "-")...)
		for _, word := range wanted {
			if !slices.Contains(offered, word) {
				t.Errorf("%s is not offered", word)
			}
		}
	})
}

// Each shell's script completes file names only where mqtk offers nothing.
func TestCompletionLeavesFileNamesToTheShell(t *testing.T) {
	forEachCommand(t, func(t *testing.T, path []string, command *cli.Command) {
		for _, f := range command.Flags() {
			if !f.Path && f.Arg != "FILE" && f.Arg != "DIR" {
				continue
			}
			if offered := candidatesFor(t, path, "--"+f.Name, ""); len(offered) > 0 {
				t.Errorf("--%s takes a file, but %q are offered", f.Name, offered)
			}
		}
	})
}
