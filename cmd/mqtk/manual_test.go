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
	for _, source := range []struct{ page, header, pattern string }{
		{"scenarios.md", "Key", "`([^`]+)`"},
		{"scenarios.md", "Stage", `(\w+):`},
		{"scenarios.md", "Field", "`([^`]+)`"},
		{"fleet.md", "Column", "`([^`]+)`"},
	} {
		page := readFile(t, filepath.Join(projectRoot, "docs", "load", source.page))
		names := regexp.MustCompile(source.pattern).FindAllStringSubmatch(firstColumns(page, source.header), -1)
		if len(names) == 0 {
			t.Errorf("%s has no table whose first column is %q", source.page, source.header)
		}
		for _, name := range names {
			if !slices.Contains(terms, name[1]) {
				t.Errorf("%s has %s, and mqtk-scenario.5 does not", source.page, name[1])
			}
		}
	}
}

// firstColumns returns the first column of each Markdown table that starts with this header.
func firstColumns(page, header string) string {
	var cells []string
	for paragraph := range strings.SplitSeq(page, "\n\n") {
		if !strings.HasPrefix(paragraph, "| "+header+" |") {
			continue
		}
		for row := range strings.Lines(paragraph) {
			cell, _, _ := strings.Cut(row, " |")
			cells = append(cells, strings.ReplaceAll(cell, `\|`, "|"))
		}
	}
	return strings.Join(cells, "\n")
}
