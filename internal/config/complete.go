package config

import (
	"errors"
	"io"
	"slices"
	"strings"

	"mqtk/internal/output"
)

// SessionArg in a [Command.Args] stands for the name of a stored session.
const SessionArg = "NAME"

// Complete lists what may stand for the last of the words, which follow the
// program's name. Each line is a candidate, and after a tab, what it is.
func Complete(root *Command, words []string) string {
	if len(words) == 0 {
		words = []string{""}
	}
	l, current := &line{path: []string{root.Name}, command: root}, words[len(words)-1]
	before := l.takeCommands(slices.Clone(words[:len(words)-1]))

	// The flag whose value is being typed, if any.
	var open *Flag
	if name, value, hasValue, isFlag := splitFlag(current); isFlag && hasValue {
		open, current = l.command.flag(name), value
	} else if last := len(before) - 1; last >= 0 {
		if name, _, hasValue, isFlag := splitFlag(before[last]); isFlag && !hasValue {
			if f := l.command.flag(name); f != nil && f.Arg != "" {
				open, before = f, before[:last]
			}
		}
	}
	_ = l.takeFlags(before) // what it has read up to a mistake is enough

	var lines strings.Builder
	offer := func(about string, candidates ...string) {
		for _, c := range candidates {
			if strings.HasPrefix(c, current) && c == output.Escape(c) {
				lines.WriteString(strings.TrimSuffix(c+"\t"+about, "\t") + "\n")
			}
		}
	}
	switch c, first := l.command, len(l.positional) == 0; {
	case open != nil:
		offer("", l.valuesOf(root, open)...)
	case strings.HasPrefix(current, "-"):
		for _, f := range c.flags() {
			offer(f.Help, "--"+f.Name)
		}
		offer("show the help", "--help")
	case first && strings.HasPrefix(strings.TrimPrefix(c.Args, "["), SessionArg):
		offer("", l.sessionNames(root)...)
	case first && c.Args == ProfileArg:
		offer("", l.profileNames(root)...)
	case first && strings.Contains(c.Args, "|"):
		offer("", strings.Split(c.Args, "|")...)
	case first:
		for _, sub := range c.Commands {
			offer(sub.Summary, sub.Name)
		}
	}
	return lines.String()
}

func (l *line) valuesOf(root *Command, f *Flag) []string {
	switch {
	case f.Name == "session":
		return l.sessionNames(root)
	case f.Name == profileFlag:
		return l.profileNames(root)
	case strings.HasSuffix(f.Name, "qos"):
		return []string{"0", "1", "2"}
	case f.Set == nil:
		return nil
	}
	// A flag that takes one of a few words names them when it refuses another.
	words, _ := errors.AsType[notAmong](f.Set(wordSeparator))
	return words
}

// call is the line so far, with the environment.
func (l *line) call(root *Command) *Call {
	c := &Call{command: l.command, root: root, streams: &output.Streams{Err: output.Stream{Writer: io.Discard}}}
	for _, f := range l.command.flags() {
		var typed []string
		for _, given := range l.flags {
			if value, ok := strings.CutPrefix(given, "--"+f.Name+"="); ok {
				typed = append(typed, value)
			}
		}
		c.take(f, typed)
	}
	return c
}

// Completion has nowhere to report a fault; the command itself will.

func (l *line) profileNames(root *Command) []string {
	file, err := openProfiles(l.call(root).value(configFlag))
	if err != nil {
		return nil
	}
	return file.names()
}

func (l *line) sessionNames(root *Command) []string {
	call := l.call(root)
	_ = call.useProfile()
	dir, _ := (&Sessions{dir: call.value("state-dir")}).Dir()
	names, _ := dir.List()
	return names
}
