package terminal_test

import (
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
)

// The terminal has no size, so 80 columns are assumed.
func TestWatchCutsWideTextToItsRow(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	sh.Mqtk("pub", "-q", "1", "-r", "温度", strings.Repeat("熱", 50)).Succeeds()

	sub := sh.Mqtk("sub", "#", "-w", "-v", "-C", "1")
	term := sub.WithStdoutOnTerminal()
	sub.Exits(exit.OK)
	term.Screen.Await(`\x1b\[1;1H\x1b\[K\x1b\[\?7l温度 熱{37}…\x1b\[\?7h`)
}
