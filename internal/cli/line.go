package cli

import (
	"slices"
	"strconv"
	"strings"
)

// The flags that every command has. Each ends the line: what follows it is not read.
const (
	helpFlag    = "help"
	helpAllFlag = "help-all"
	versionFlag = "version"
)

// line is a command line, sorted for urfave/cli. That library reads a command's
// flags only between its name and its first argument, and gives each at most one
// word. Our flags stand anywhere, and some take several words.
type line struct {
	root    *Command
	command *Command // the last one on path
	path    []string // the program and its subcommands
	flags   []string // as they were typed, with their values
	// args never go to the library, which would take one that is spelled like a subcommand for it.
	args []string
	// lastFlag is the last flag as it was typed. Sorting stops at a flag that
	// is unknown or lacks its value, so this is the one that the library refuses.
	lastFlag string
	// expanding is the flag whose [Flag.Expand] gave these words, if one did.
	expanding *Flag
}

func newLine(root *Command) *line {
	return &line{root: root, command: root, path: []string{root.Name}}
}

// name is the command as the user calls it, as in "mqtk session show".
func (l *line) name() string { return strings.Join(l.path, " ") }

// flagWord is a word that starts with a dash, as in -p, --port or --port=1883.
type flagWord struct {
	name     string
	value    string
	hasValue bool
}

// parseFlagWord takes a negative number for an argument, as in: mqtk pub temp -5.
func parseFlagWord(word string) (flag flagWord, isFlag bool) {
	bare := strings.TrimPrefix(strings.TrimPrefix(word, "-"), "-")
	if bare == word || bare == "" {
		return flag, false
	}
	if _, err := strconv.ParseFloat(word, 64); err == nil {
		return flag, false
	}
	flag.name, flag.value, flag.hasValue = strings.Cut(bare, "=")
	return flag, true
}

// takeCommands moves the names of subcommands to the path, and returns the other words.
func (l *line) takeCommands(words []string) []string {
	var others []string
	for len(words) > 0 && len(l.command.Commands) > 0 {
		word := words[0]
		if sub := l.command.subcommand(word); sub != nil {
			l.command = sub
			l.path = append(l.path, sub.Name)
			words = words[1:]
			continue
		}

		if word == "help" {
			word = "--" + helpFlag
		}
		flag, isFlag := parseFlagWord(word)
		if !isFlag {
			break
		}
		others = append(others, word)
		words = words[1:]

		// The value of a flag that stands before its command may be spelled like a command.
		if f := l.command.FlagInTree(flag.name); f != nil && !flag.hasValue {
			count := min(f.wordCount(words), len(words))
			others = append(others, words[:count]...)
			words = words[count:]
		}
	}
	return slices.Concat(others, words)
}

// takeFlagsAndArgs parts the flags, with their values, from the positional arguments.
func (l *line) takeFlagsAndArgs(words []string) {
	for len(words) > 0 {
		word := words[0]
		words = words[1:]

		if word == "--" {
			l.args = append(l.args, words...)
			return
		}
		flag, isFlag := parseFlagWord(word)
		if !isFlag {
			l.args = append(l.args, word)
			continue
		}

		f := l.command.Flag(flag.name)
		switch {
		case flag.name == helpFlag || flag.name == helpAllFlag:
			l.takeHelp(flag.name, words)
			return
		case flag.name == "h" && !flag.hasValue && l.isShortHelp(words):
			// -h is a flag with a value, and alone it asks for help. The library cannot do both.
			l.takeHelp(helpFlag, nil)
			return
		case flag.name == "h" && !flag.hasValue && f == nil && l.command.wantsSubcommand() && startsWithPlainWord(words):
			// The command is mistyped or missing. The host may hold a password, and so must not be quoted as one.
			words = words[1:]
			continue
		case flag.name == "h" && !flag.hasValue && f != nil && !startsWithPlainWord(words):
			words = nil // as from -h $EMPTY: the next flag is no host, so the value is missing
		}

		l.flags = append(l.flags, word)
		l.lastFlag = word
		if f == nil {
			return // nobody knows how many words it takes
		}
		if flag.hasValue || f.isSwitch() {
			continue
		}

		// A value may start with a dash. An expanded flag must bring its own, after an =.
		count := f.wordCount(words)
		if count > len(words) || l.expanding != nil {
			return
		}
		l.flags = append(l.flags, strings.Join(words[:count], WordSeparator))
		words = words[count:]
	}
}

// isShortHelp reports whether -h, with these words after it, asks for help.
// On a line that names work to do it never does, since help exits 0.
func (l *line) isShortHelp(following []string) bool {
	switch {
	case len(following) == 1 && l.command.Run == nil: // without a subcommand, help is all there is
		return len(l.flags)+len(l.args) == 0
	case len(following) > 0:
		return following[0] == "--"+helpFlag || following[0] == "--"+helpAllFlag
	}
	return len(l.flags)+len(l.args) == 0 || l.command.Flag("h") == nil
}

// takeHelp ends the line with a request for help, unless that is for a command that does not exist.
func (l *line) takeHelp(name string, following []string) {
	if l.command.wantsSubcommand() && startsWithPlainWord(following) {
		l.args = following[:1] // as in: mqtk help sbu
		return
	}
	l.flags = append(l.flags, "--"+name)
}

func startsWithPlainWord(words []string) bool {
	return len(words) > 0 && !strings.HasPrefix(words[0], "-")
}
