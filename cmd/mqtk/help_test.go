package main

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/cli"
	"mqtk/internal/output"
)

func TestShortHelpFitsOneScreen(t *testing.T) {
	const rows, columns = 40, 80
	forEachCommand(t, func(t *testing.T, path []string, _ *cli.Command) {
		help := printed(t, append(path, "--help")...)
		if lines := strings.Count(help, "\n"); lines > rows {
			t.Errorf("the help has %d lines, want at most %d; name fewer flags in Common:\n%s", lines, rows, help)
		}
		for line := range strings.SplitSeq(help, "\n") {
			if output.Columns(line) > columns {
				t.Errorf("this line is wider than %d columns: %s", columns, line)
			}
		}
	})
}

func TestShortHelpLeadsToTheFullOne(t *testing.T) {
	forEachCommand(t, func(t *testing.T, path []string, _ *cli.Command) {
		short := printed(t, append(path, "--help")...)
		full := printed(t, append(path, "--help-all")...)
		if short != full && !strings.Contains(short, commandName(path)+" --help-all") {
			t.Errorf("the help leaves something out, and does not say where that is:\n%s", short)
		}
	})
}

func TestFullHelpListsEveryFlag(t *testing.T) {
	forEachCommand(t, func(t *testing.T, path []string, command *cli.Command) {
		help := printed(t, append(path, "--help-all")...)
		for _, f := range command.Flags() {
			names := strings.Join(spellings(f), ", ")
			if !regexp.MustCompile(`(?m)^ {2,6}` + regexp.QuoteMeta(names) + `\s`).MatchString(help) {
				t.Errorf("%s is not listed", names)
			}
		}
	})
}

func TestSummariesNameRealFlags(t *testing.T) {
	flagWord := regexp.MustCompile(`(?:^| )--?([\w-]+)`)
	forEachCommand(t, func(t *testing.T, _ []string, command *cli.Command) {
		names := slices.Clone(command.Common)
		for _, group := range command.Groups {
			for _, match := range flagWord.FindAllStringSubmatch(group.Summary, -1) {
				names = append(names, match[1])
			}
		}
		for _, name := range names {
			if command.Flag(name) == nil {
				t.Errorf("the short help names %q, which is no flag of this command", name)
			}
		}
	})
}

func TestEveryCommandIsListedUnderAJob(t *testing.T) {
	for _, command := range root(new(output.Streams)).Commands {
		if command.Category == "" {
			t.Errorf("%s has no category", command.Name)
		}
	}
}
