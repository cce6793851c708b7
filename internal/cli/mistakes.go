package cli

import (
	"slices"
	"strings"

	"mqtk/internal/exit"
	"mqtk/internal/spelling"
)

// These messages stand in for those of urfave/cli, which have no hints and may quote a password.

func (l *line) usageError(format string, args ...any) *exit.Error {
	return exit.Usage.Errorf(format, args...).WithHint("see " + l.name() + " --help")
}

// refusedFlag says why the library has refused the line's last flag.
func (l *line) refusedFlag() error {
	flag, _ := parseFlagWord(l.lastFlag)
	if f := l.command.Flag(flag.name); f != nil {
		return l.usageError("%s needs a value, %s", l.lastFlag, f.Arg)
	}
	if l.command.Run == nil && len(l.args) > 0 {
		return l.unknownCommand() // the flag may be right for the command that was meant
	}
	return l.unknownFlag(l.lastFlag, flag.name)
}

func (l *line) unknownFlag(word, name string) error {
	if name != "" && !strings.HasPrefix(word, "--") {
		// After a short flag, the rest of the word may be its value, and that may be a password.
		if f := l.command.Flag(name[:1]); f != nil && !f.isSwitch() {
			return exit.Usage.Errorf("unknown flag %v...", f).WithHint("put a space between " + f.String() + " and its value")
		}
	}

	var known []string
	for _, f := range l.command.Flags() {
		known = append(known, f.Name)
	}
	withoutValue, _, _ := strings.Cut(word, "=")
	err := l.usageError("unknown flag %s", withoutValue)
	if near := spelling.Nearest(name, known); near != "" {
		return err.WithHint("did you mean --" + near + "?")
	}
	return err
}

// unexpectedArgument is the error for an argument to a command that takes none.
func (l *line) unexpectedArgument() error {
	if l.command.wantsSubcommand() {
		return l.unknownCommand()
	}
	return l.usageError("unexpected argument %q", l.args[0])
}

func (l *line) unknownCommand() error {
	err := l.usageError("unknown command %q", l.args[0])
	if near := l.command.nearestSubcommand(l.args[0]); near != "" {
		return err.WithHint("did you mean " + l.name() + " " + near + "?")
	}
	return err
}

func (c *Command) nearestSubcommand(typed string) string {
	var known []string
	for _, sub := range c.Commands {
		if slices.Contains(sub.Guesses, typed) {
			return sub.Name
		}
		known = append(known, sub.Name)
	}
	return spelling.Nearest(typed, known)
}
