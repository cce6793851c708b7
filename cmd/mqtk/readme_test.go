//go:build unix

package main

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mqtk/internal/cli"
	"mqtk/internal/mqtttest"
	"mqtk/internal/output"
)

func TestReadme(t *testing.T) {
	t.Parallel()
	mqtttest.Tool(t, "jq")
	runPage(t, filepath.Join(projectRoot, "README.md"), func(t *testing.T, _ pageBlock) pageStage {
		sh, mosquitto := onMosquitto(t)
		return pageStage{shell: sh, cues: map[string]func(){"the broker restarts": mosquitto.Restart}}
	})
}

func pages(t *testing.T) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(projectRoot, "docs", "*.md"))
	must(t, err)
	return append(paths, filepath.Join(projectRoot, "README.md"))
}

func TestLinksLeadSomewhere(t *testing.T) {
	readme := readFile(t, filepath.Join(projectRoot, "README.md"))
	for _, page := range pages(t) {
		if name := filepath.Base(page); name != "README.md" && !strings.Contains(readme, "(docs/"+name+")") {
			t.Errorf("the README does not link to %s", name)
		}
		for _, link := range regexp.MustCompile(`\]\(([\w./-]+)(?:#([\w-]+))?\)`).FindAllStringSubmatch(readFile(t, page), -1) {
			target, err := os.ReadFile(filepath.Join(filepath.Dir(page), link[1]))
			heading := regexp.MustCompile(`(?im)^#+ \W*` + strings.ReplaceAll(link[2], "-", `\W+`))
			if err != nil || link[2] != "" && !heading.Match(target) {
				t.Errorf("%s: %s leads nowhere", page, link[0])
			}
		}
	}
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
