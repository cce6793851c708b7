//go:build unix

package docs_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/mqtttest"
)

func TestReadme(t *testing.T) {
	t.Parallel()
	mqtttest.Tool(t, "jq")
	runPage(t, filepath.Join(projectRoot, "README.md"), func(t *testing.T, _ pageBlock) pageEnv {
		sh, mosquitto := e2e.OnMosquitto(t)
		return pageEnv{Shell: sh, cues: map[string]func(){"the broker restarts": mosquitto.Restart}}
	})
}

func pages(t *testing.T) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(projectRoot, "docs", "*", "*.md"))
	e2e.Must(t, err)
	return append(paths, filepath.Join(projectRoot, "README.md"))
}

func TestLinksLeadSomewhere(t *testing.T) {
	readme := e2e.ReadFile(t, filepath.Join(projectRoot, "README.md"))
	for _, page := range pages(t) {
		if name := filepath.Base(page); name != "README.md" && !strings.Contains(readme, "/"+name+")") {
			t.Errorf("the README does not link to %s", name)
		}
		for _, link := range regexp.MustCompile(`\]\(([\w./-]+)(?:#([\w-]+))?\)`).FindAllStringSubmatch(e2e.ReadFile(t, page), -1) {
			target, err := os.ReadFile(filepath.Join(filepath.Dir(page), link[1]))
			heading := regexp.MustCompile(`(?im)^#+ \W*` + strings.ReplaceAll(link[2], "-", `\W+`))
			if err != nil || link[2] != "" && !heading.Match(target) {
				t.Errorf("%s: %s leads nowhere", page, link[0])
			}
		}
	}
}
