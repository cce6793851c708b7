package main

import (
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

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
