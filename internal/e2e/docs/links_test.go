package docs_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mqtk/internal/e2e"
)

// pages returns the path of each page of the manual, from the project's root.
func pages(t *testing.T) []string {
	t.Helper()
	var paths []string
	for _, pattern := range []string{"README.md", "docs/*.md", "docs/*/*.md"} {
		matches, err := fs.Glob(os.DirFS(projectRoot), pattern)
		e2e.Must(t, err)
		paths = append(paths, matches...)
	}
	return paths
}

func TestReadmeListsEveryPage(t *testing.T) {
	readme := e2e.ReadFile(t, filepath.Join(projectRoot, "README.md"))
	for _, page := range pages(t) {
		if page != "README.md" && !strings.Contains(readme, "("+page+")") {
			t.Errorf("the README does not link to %s", page)
		}
	}
}

var pageLink = regexp.MustCompile(`\]\(([\w./-]*)(?:#([\w-]+))?\)`)

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range pages(t) {
		path := filepath.Join(projectRoot, page)
		for _, link := range pageLink.FindAllStringSubmatch(e2e.ReadFile(t, path), -1) {
			file, anchor := link[1], link[2]
			if file == "" {
				file = filepath.Base(path)
			}
			target, err := os.ReadFile(filepath.Join(filepath.Dir(path), file))
			heading := regexp.MustCompile(`(?im)^#+ \W*` + strings.ReplaceAll(anchor, "-", `\W+`))
			if err != nil || anchor != "" && !heading.Match(target) {
				t.Errorf("%s: %s leads nowhere", page, link[0])
			}
		}
	}
}
