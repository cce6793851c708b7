// Package output has a command's streams, and what goes on them besides
// messages: warnings, tables, and colour where there is a terminal to show it.
package output

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fatih/color"
	"github.com/mattn/go-isatty"
)

// Stream is stdout or stderr, and what it can show.
type Stream struct {
	io.Writer
	Terminal bool
	Live     bool // a terminal that can rewrite a line
	Colour   bool
	file     *os.File
}

// Streams is a command's standard input and output. Out carries data only.
type Streams struct {
	In          io.Reader
	Interactive bool // In is a terminal
	Out, Err    Stream
	// Quiet silences notes and warnings.
	Quiet bool

	progress bool // a line of it is showing
	errLines sync.Mutex
	backlog  *backlog // behind Err, for the streams of the process
	deadline time.Time
	diverted atomic.Pointer[func(text string)]
	counted  countedWarnings
}

// System returns the streams of the process.
func System() *Streams {
	s := &Streams{
		In:          os.Stdin,
		Interactive: IsTerminal(os.Stdin),
		Out:         fileStream(os.Stdout, color.Output),
		Err:         fileStream(os.Stderr, color.Error),
	}
	s.backlog = &backlog{out: s.Err.Writer}
	s.Err.Writer = s.backlog
	return s
}

// ForChild returns the stream as a child process should inherit it.
func (s Stream) ForChild() io.Writer {
	if s.file != nil {
		return s.file
	}
	return s.Writer
}

// IsTerminal reports whether f is a terminal.
func IsTerminal(f *os.File) bool { return isatty.IsTerminal(f.Fd()) || isatty.IsCygwinTerminal(f.Fd()) }

// fileStream writes to a terminal through console, which translates colour on Windows.
func fileStream(f *os.File, console io.Writer) Stream {
	if !IsTerminal(f) {
		return Stream{Writer: f, file: f}
	}
	live := os.Getenv("TERM") != "dumb"
	return Stream{Writer: console, Terminal: true, Live: live, Colour: live && os.Getenv("NO_COLOR") == "", file: f}
}

// Style is a way to make text stand out, or step back.
type Style color.Attribute

// The styles.
const (
	Bold   = Style(color.Bold)
	Faint  = Style(color.Faint)
	Red    = Style(color.FgRed)
	Green  = Style(color.FgGreen)
	Yellow = Style(color.FgYellow)
	Cyan   = Style(color.FgCyan)
)

// Paint returns text in the style, if the stream shows colour.
func (s Stream) Paint(style Style, text string) string {
	if !s.Colour || style == 0 || text == "" {
		return text
	}
	c := color.New(color.Attribute(style))
	c.EnableColor()
	return c.Sprint(text)
}

// Divert is for a command that has the whole screen. Until undo is called, notes and
// warnings go to a function, and no other line goes to a stderr that is a terminal.
func (s *Streams) Divert(to func(text string)) (undo func()) {
	s.diverted.Store(&to)
	return func() { s.diverted.Store(nil) }
}

// Log writes a line of its own to stderr. Any goroutine may call it.
func (s *Streams) Log(line string) {
	if s.diverted.Load() != nil && s.Err.Terminal {
		return
	}
	s.errLines.Lock()
	defer s.errLines.Unlock()
	if s.progress {
		line = eraseLine + line
		s.progress = false
	}
	fmt.Fprintln(s.Err, line)
}

// Note says on stderr what has happened.
func (s *Streams) Note(text string) {
	if !s.Quiet {
		s.say(Faint, "mqtk:", text, "")
	}
}

// Warn says on stderr what is surprising, and what to try; hint may be empty.
func (s *Streams) Warn(text, hint string) {
	if !s.Quiet {
		s.say(Yellow, "mqtk: warning:", text, hint)
	}
}

// Fail says on stderr why the command failed, and what to try; hint may be empty.
func (s *Streams) Fail(text, hint string) { s.say(Red, "mqtk:", text, hint) }

// say keeps each event to one line in a log. On a terminal, a long text is
// wrapped, and the hint gets its own lines; a command in it stays whole, so that it can be copied.
func (s *Streams) say(style Style, prefix, text, hint string) {
	if to := s.diverted.Load(); to != nil {
		(*to)(strings.TrimSuffix(text+"; "+hint, "; "))
		return
	}
	line := prefix + " " + Escape(text)
	if s.Err.Terminal {
		line = s.Err.Paint(style, prefix) + Wrap(line, 2, Width)[len(prefix):]
	}
	switch {
	case hint == "":
	case s.Err.Terminal:
		words, command, hasCommand := strings.Cut(Escape(hint), ": mqtk ")
		hint = Wrap("hint: "+words, 2, Width)
		if hasCommand {
			hint += ":\n  mqtk " + command
		}
		line += "\n" + s.Err.Paint(Faint, hint)
	default:
		line += " (hint: " + Escape(hint) + ")"
	}
	s.Log(line)
}

// Count gives a number with its noun, as in "1 message" and "2 messages".
func Count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// Or lists alternatives, as in "a, b or c".
func Or(words []string) string { return list(words, " or ") }

// And lists things, as in "a, b and c".
func And(words []string) string { return list(words, " and ") }

func list(words []string, conjunction string) string {
	if last := len(words) - 1; last > 0 {
		return strings.Join(words[:last], ", ") + conjunction + words[last]
	}
	return strings.Join(words, "")
}
