package cli

import (
	"context"
	"errors"
	"io"
	"strings"

	"mqtk/internal/output"
)

// Vocabulary gives the words for completion that no [Command] lists, such as the
// names of things on disk. The call is the line so far. Each function may return nil.
type Vocabulary interface {
	// FlagValues returns the values that a flag may take.
	FlagValues(call *Call, f *Flag) []string
	// FirstArguments returns what the command's first argument may be.
	FirstArguments(call *Call) []string
}

// Complete lists what may stand for the last of the words, which follow the
// program's name. Each line is a candidate, and after a tab, what it is.
//
// It is ours because urfave/cli completes neither the value of a flag nor a word that is begun.
func Complete(root *Command, words []string, vocabulary Vocabulary) string {
	if len(words) == 0 {
		words = []string{""}
	}
	l := newLine(root)
	before := l.takeCommands(words[:len(words)-1])
	list := &candidates{begun: words[len(words)-1]}

	// open is the flag whose value is being typed, if any.
	var open *Flag
	if flag, isFlag := parseFlagWord(list.begun); isFlag && flag.hasValue {
		open = l.command.Flag(flag.name)
		list.begun = flag.value
	} else if f := l.command.flagAwaitingValue(before); f != nil {
		open = f
		before = before[:len(before)-1]
	}

	l.takeFlagsAndArgs(before)
	p := &parser{line: l}
	_ = p.parseOnly() // what it has read up to a mistake is enough
	silent := &output.Streams{Err: output.Stream{Writer: io.Discard}}
	call := newCall(context.Background(), p, l.command, silent)

	switch {
	case open != nil:
		list.offer("", vocabulary.FlagValues(call, open)...)
		list.offer("", open.choices()...)
	case strings.HasPrefix(list.begun, "-"):
		for _, f := range l.command.Flags() {
			list.offer(f.Help, "--"+f.Name)
			if f.Alias != "" {
				list.offer(f.Help, "--"+f.Alias)
			}
		}
		list.offer("show the common flags", "--"+helpFlag)
		list.offer("show every flag", "--"+helpAllFlag)
		if l.command.Version != nil {
			list.offer("show the version", "--"+versionFlag)
		}
	case len(l.args) == 0:
		list.offer("", vocabulary.FirstArguments(call)...)
		if strings.Contains(l.command.Args, "|") {
			list.offer("", strings.Split(l.command.Args, "|")...)
		}
		for _, sub := range l.command.Commands {
			list.offer(sub.Summary, sub.Name)
		}
	}
	return list.String()
}

// flagAwaitingValue returns the flag that the words end with, if its value is still to come.
func (c *Command) flagAwaitingValue(words []string) *Flag {
	if len(words) == 0 {
		return nil
	}
	flag, isFlag := parseFlagWord(words[len(words)-1])
	if !isFlag || flag.hasValue {
		return nil
	}
	if f := c.Flag(flag.name); f != nil && !f.isSwitch() {
		return f
	}
	return nil
}

// choices returns the words of a flag that is set by [Choice], which names them when it refuses another.
func (f *Flag) choices() []string {
	if f.Set == nil {
		return nil
	}
	words, _ := errors.AsType[choiceError](f.Set(WordSeparator))
	return words
}

// candidates is the lines that completion prints.
type candidates struct {
	strings.Builder
	begun string // what is typed of the word
}

func (c *candidates) offer(about string, words ...string) {
	for _, word := range words {
		isPrintable := word == output.Escape(word)
		if !isPrintable || !strings.HasPrefix(word, c.begun) {
			continue
		}
		c.WriteString(word)
		if about != "" {
			c.WriteString("\t" + about)
		}
		c.WriteString("\n")
	}
}
