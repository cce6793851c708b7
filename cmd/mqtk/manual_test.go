package main

import (
	"flag"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/cli"
	"mqtk/internal/output"
	"mqtk/internal/tools/manual"
)

var update = flag.Bool("update", false, "write the man pages")

const projectRoot = "../.."

func manPages(t *testing.T) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(projectRoot, "man", "*"))
	must(t, err)
	return paths
}

func TestManPagesAreCurrent(t *testing.T) {
	pages := manual.Pages(root(new(output.Streams)))
	if *update {
		for name, text := range pages {
			must(t, os.WriteFile(filepath.Join(projectRoot, "man", name), []byte(text), 0o666))
		}
	}
	for _, path := range manPages(t) {
		if readFile(t, path) != pages[filepath.Base(path)] {
			t.Errorf("%s is stale; run go generate ./cmd/mqtk", path)
		}
		delete(pages, filepath.Base(path))
	}
	if len(pages) > 0 {
		t.Errorf("%q are missing; run go generate ./cmd/mqtk", slices.Sorted(maps.Keys(pages)))
	}
}

// plainManPage returns a page without its changes of font and its escaped dashes.
func plainManPage(t *testing.T, name string) string {
	t.Helper()
	page := readFile(t, filepath.Join(projectRoot, "man", name))
	return strings.NewReplacer(`\fB`, "", `\fI`, "", `\fR`, "", `\-`, "-").Replace(page)
}

// termsOf returns the words of the terms that a page explains, such as flags and keys.
func termsOf(page string) []string {
	var terms []string
	for _, item := range regexp.MustCompile(`(?m)^\.TP\n(.*)`).FindAllStringSubmatch(page, -1) {
		terms = append(terms, strings.Fields(strings.ReplaceAll(item[1], ",", ""))...)
	}
	return terms
}

func TestManPagesCoverEveryCommandAndFlag(t *testing.T) {
	forEachCommand(t, func(t *testing.T, path []string, command *cli.Command) {
		if len(path) == 0 {
			terms := termsOf(plainManPage(t, "mqtk.1"))
			for _, sub := range command.Commands {
				if !slices.Contains(terms, "mqtk-"+sub.Name+"(1)") {
					t.Errorf("mqtk.1 does not list %s", sub.Name)
				}
			}
			return
		}

		page := plainManPage(t, "mqtk-"+path[0]+".1")
		if command.Run != nil && !strings.Contains(page, "\n"+commandName(path)+" [flags]") {
			t.Error("the synopsis lacks this command")
		}
		terms := termsOf(page)
		for _, f := range command.Flags() {
			for _, spelling := range spellings(f) {
				if !slices.Contains(terms, spelling) {
					t.Errorf("%s is not explained", spelling)
				}
			}
		}
	})
}

func TestScenarioManPageCoversTheTablesOfTheDocs(t *testing.T) {
	terms := termsOf(plainManPage(t, "mqtk-scenario.5"))
	for _, source := range []struct {
		page, header string
		column       int
	}{
		{"scenarios.md", "| In | Key |", 1},
		{"scenarios.md", "| Field | Stands for |", 0},
		{"fleet.md", "| Column | Meaning |", 0},
	} {
		_, table, _ := strings.Cut(readFile(t, filepath.Join(projectRoot, "docs", "load", source.page)), source.header)
		table, _, _ = strings.Cut(table, "\n\n")
		names := quotedInColumn(table, source.column)
		if len(names) == 0 {
			t.Errorf("%s has no table that starts with %q", source.page, source.header)
		}
		for _, name := range names {
			if !slices.Contains(terms, name) {
				t.Errorf("%s has %s, and mqtk-scenario.5 does not", source.page, name)
			}
		}
	}
}

// quotedInColumn returns all that stands in backquotes in one column of a Markdown table.
func quotedInColumn(table string, column int) []string {
	quoted := regexp.MustCompile("`([^`]+)`")
	var names []string
	for _, row := range strings.Split(table, "\n")[1:] {
		cell := strings.Split(row, "| ")[column+1]
		for _, match := range quoted.FindAllStringSubmatch(cell, -1) {
			names = append(names, strings.ReplaceAll(match[1], `\|`, "|"))
		}
	}
	return names
}
