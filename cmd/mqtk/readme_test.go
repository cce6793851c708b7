package main

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mqtk/internal/cli"
	"mqtk/internal/output"
)

func pages(t *testing.T) []string {
	t.Helper()
	var paths []string
	for _, pattern := range []string{"README.md", "docs/*.md", "docs/*/*.md"} {
		matches, err := filepath.Glob(filepath.Join(projectRoot, pattern))
		must(t, err)
		paths = append(paths, matches...)
	}
	return paths
}

// TestExamplesParse covers the examples that cannot be run, as they name other brokers or last long.
func TestExamplesParse(t *testing.T) {
	var texts []string
	var gather func(*cli.Command)
	gather = func(c *cli.Command) {
		for _, e := range c.Examples {
			texts = append(texts, e.Line)
		}
		if c.Run != nil {
			c.Run = func(context.Context, *cli.Call) error { return errors.New("it would have run") }
		}
		for _, sub := range c.Commands {
			gather(sub)
		}
	}
	streams := &output.Streams{Out: output.Stream{Writer: io.Discard}}
	commands := root(streams)
	gather(commands)
	for _, page := range pages(t) {
		texts = append(texts, strings.ReplaceAll(readFile(t, page), "\\\n", ""))
	}
	command, word := regexp.MustCompile(`(?m)(?:^ *|\$ |\| |`+"`"+`)mqtk ((?:'[^'\n]*'|"[^"\n]*"|[^|&;<>#\n'"`+"`"+`])+)`), regexp.MustCompile(`(?:'[^']*'|"[^"]*"|\S)+`)
	found := 0
	for _, match := range command.FindAllStringSubmatch(strings.Join(texts, "\n"), -1) {
		if args := word.FindAllString(match[1], -1); len(args) > 1 && strings.Contains(match[1], " -") && args[0] != "COMMAND" {
			found++
			// Help is shown once all the flags before it are known.
			if err := cli.Run(t.Context(), commands, append(args, "--help", "--help"), streams); err != nil {
				t.Errorf("mqtk %s: %v", match[1], err)
			}
		}
	}
	if found < 50 {
		t.Errorf("only %d examples were found", found)
	}
}
