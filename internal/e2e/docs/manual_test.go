package docs_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
)

const projectRoot = "../../.."

func manPages(t *testing.T) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(projectRoot, "man", "*"))
	e2e.Must(t, err)
	return paths
}

func TestManPagesAreWellFormed(t *testing.T) {
	t.Parallel()
	e2e.WithoutBroker(t).Tool("mandoc", append([]string{"-T", "lint", "-W", "warning"}, manPages(t)...)...).Reading("").Succeeds().Stdout.Is("")
}

func TestDocsListEveryExitCode(t *testing.T) {
	page := e2e.ReadFile(t, filepath.Join(projectRoot, "docs", "messages", "commands.md"))
	for _, m := range exit.Meanings() {
		if row := fmt.Sprintf("| %d | %s |\n", m.Code, m.Text); !strings.Contains(strings.ReplaceAll(page, "`", ""), row) {
			t.Errorf("docs/messages/commands.md lacks %s", row)
		}
	}
}
