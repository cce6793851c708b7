package topics

import (
	"fmt"
	"strings"

	"mqtk/internal/output"
)

// takeScreen switches to the terminal's second screen, and returns the way back.
// It changes no mode that a shell would miss, should the process be killed or stopped.
func takeScreen(out output.Stream) (giveBack func()) {
	fmt.Fprint(out, "\x1b[?1049h")
	return func() { fmt.Fprint(out, "\x1b[?1049l") }
}

// drawScreen replaces what the screen shows. Wrapping is off meanwhile, since
// terminals differ about the width of some characters.
func drawScreen(out output.Stream, lines []string) {
	const home, eraseRest, eraseLine = "\x1b[H", "\x1b[J", "\x1b[K"
	const wrapOff, wrapOn = "\x1b[?7l", "\x1b[?7h"

	last := len(lines) - 1
	var text strings.Builder
	for _, line := range lines[:last] {
		text.WriteString(eraseLine + line + "\r\n")
	}
	fmt.Fprint(out, wrapOff+home+text.String()+eraseRest+lines[last]+wrapOn)
}
