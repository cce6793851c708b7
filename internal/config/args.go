package config

import (
	"slices"
	"strconv"
	"strings"

	"mqtk/internal/exit"
	"mqtk/internal/spelling"
)

// line is a command line, sorted out for the flag library. That library stops
// at the first positional argument, and takes -h for help.
type line struct {
	path       []string // the program and its subcommands
	command    *Command
	flags      []string // each as --name=value
	positional []string
	help       bool
	helpAll    bool // with the rare flags
	version    bool
	expanding  *Flag // whose value these flags come from
}

func (l *line) name() string { return strings.Join(l.path, " ") }

func (l *line) args() []string { return slices.Concat(l.path, l.flags, []string{"--"}, l.positional) }

func (l *line) usageError(format string, args ...any) *exit.Error {
	return exit.Usage.Errorf(format, args...).WithHint("see " + l.name() + " --help")
}

func sortOut(root *Command, args []string) (*line, error) {
	l := &line{path: []string{root.Name}, command: root}
	switch err := l.takeFlags(l.takeCommands(slices.Clone(args))); {
	case err != nil:
		return nil, err
	case l.help || l.version || len(l.positional) == 0 || l.command.Args != "":
		return l, nil
	case len(l.command.Commands) > 0:
		return nil, l.unknownCommand()
	}
	return nil, l.usageError("unexpected argument %q", l.positional[0])
}

func (l *line) takeFlags(args []string) error {
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		name, value, hasValue, isFlag := splitFlag(arg)
		f := l.command.flag(name)
		switch {
		case arg == "--":
			l.positional, args = append(l.positional, args...), nil
			continue
		case !isFlag:
			l.positional = append(l.positional, arg)
			continue
		case name == "help", name == "help-all", name == "h" && !hasValue && (f == nil || len(args) == 0 || strings.HasPrefix(args[0], "-")):
			wordFollows := func() bool { return len(args) > 0 && !strings.HasPrefix(args[0], "-") }
			if name == "h" && wordFollows() {
				args = args[1:] // a host, which may hold a password
			}
			if l.command.Args == "" && len(l.command.Commands) > 0 && wordFollows() {
				l.positional = args[:1] // as in: mqtk help sbu
				return l.unknownCommand()
			}
			l.help, l.helpAll = true, name == "help-all"
			return nil
		case name == "version":
			l.version = true
			return nil
		case f == nil && l.command.Run == nil && len(l.positional) > 0:
			return l.unknownCommand()
		case f == nil:
			return l.unknownFlag(arg, name)
		case hasValue:
		case f.Arg == "":
			value = "true"
		case len(args) < f.words(args), l.expanding != nil:
			return l.usageError("%s needs a value, %s", arg, f.Arg)
		default: // as with mosquitto's clients, a value may start with a dash
			value, args = strings.Join(args[:f.words(args)], wordSeparator), args[f.words(args):]
		}
		if f.Expand == nil {
			l.flags = append(l.flags, "--"+f.Name+"="+value)
		} else if err := l.expand(f, value); err != nil {
			return err
		}
	}
	return nil
}

func (f *Flag) words(following []string) int {
	if f.Words == nil {
		return 1
	}
	return f.Words(following)
}

func (l *line) expand(f *Flag, value string) error {
	if f == l.expanding {
		return exit.Usage.Errorf("%v cannot be used inside itself", f)
	}
	inner := &line{path: l.path, command: l.command, expanding: f}
	args, err := f.Expand(value)
	if err == nil {
		err = inner.takeFlags(args)
	}
	switch {
	case err != nil:
		return exit.Usage.Errorf("bad %v%s: %w", f, f.quote(value), err).WithHint(exit.From(err).Hint)
	case f.Beneath:
		l.flags = append(inner.flags, l.flags...)
	default:
		l.flags = append(l.flags, inner.flags...)
	}
	return nil
}

// takeCommands removes the names of subcommands from args, and follows them.
func (l *line) takeCommands(args []string) []string {
	for i := 0; i < len(args) && len(l.command.Commands) > 0; {
		name, _, hasValue, isFlag := splitFlag(args[i])
		switch sub := l.command.subcommand(args[i]); {
		case sub != nil:
			l.path, l.command = append(l.path, sub.Name), sub
			args = slices.Delete(args, i, i+1)
		case args[i] == "help":
			args[i] = "--help"
		case !isFlag:
			return args
		default:
			if f := l.command.flagBelow(name); f != nil && f.Arg != "" && !hasValue {
				i += f.words(args[i+1:])
			}
			i++
		}
	}
	return args
}

// splitFlag takes a negative number for a positional argument, as in: mqtk pub temp -5.
func splitFlag(arg string) (name, value string, hasValue, isFlag bool) {
	bare := strings.TrimPrefix(strings.TrimPrefix(arg, "-"), "-")
	if _, err := strconv.ParseFloat(arg, 64); bare == arg || bare == "" || err == nil {
		return "", "", false, false
	}
	name, value, hasValue = strings.Cut(bare, "=")
	return name, value, hasValue, true
}

func (l *line) unknownFlag(arg, name string) error {
	spelled, _, _ := strings.Cut(arg, "=")
	if f := l.command.flag(name[:min(1, len(name))]); f != nil && f.Arg != "" && !strings.HasPrefix(arg, "--") {
		// The rest may be a value, and that may be a password.
		return exit.Usage.Errorf("unknown flag %v...", f).WithHint("put a space between " + f.String() + " and its value")
	}
	var known []string
	for _, f := range l.command.flags() {
		known = append(known, f.Name)
	}
	err := l.usageError("unknown flag %s", spelled)
	if near := spelling.Nearest(name, known); near != "" {
		return err.WithHint("did you mean --" + near + "?")
	}
	return err
}

func (l *line) unknownCommand() error {
	var known []string
	for _, c := range l.command.Commands {
		known = append(known, c.Name)
	}
	err := l.usageError("unknown command %q", l.positional[0])
	near := spelling.Nearest(l.positional[0], known)
	if i := slices.IndexFunc(l.command.Commands, func(c *Command) bool { return slices.Contains(c.Guesses, l.positional[0]) }); i >= 0 {
		near = known[i]
	}
	if near != "" {
		return err.WithHint("did you mean " + l.name() + " " + near + "?")
	}
	return err
}
