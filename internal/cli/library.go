package cli

import (
	"context"
	"errors"
	"flag"
	"slices"
	"time"

	urfave "github.com/urfave/cli/v2"

	"mqtk/internal/exit"
)

// parser gives a line to urfave/cli, and collects what that library reads from it.
type parser struct {
	line    *line
	typed   []typedValue
	request string // the name of the help or version flag, if one was met
	failure error  // why a flag could not be expanded; the library keeps only the text of such an error
}

// typedValue is one use of a flag on the command line.
type typedValue struct {
	flag  *Flag
	value string
}

// errStop ends the library's parsing. The parser has the reason.
var errStop = errors.New("parsing was stopped")

// dispatch has the library find the command and parse its flags, and then call action.
func (p *parser) dispatch(ctx context.Context, action func(*Command) error) error {
	root := p.describe(p.line.root, action)
	app := &urfave.App{
		Name:         root.Name,
		Flags:        root.Flags,
		Commands:     root.Subcommands,
		Action:       root.Action,
		OnUsageError: root.OnUsageError,
		// The library's help would take -h and its version -v, and both are flags of our commands.
		HideHelp:       true,
		HideVersion:    true,
		Compiled:       time.Unix(0, 0),                 // or it asks the file system
		ExitErrHandler: func(*urfave.Context, error) {}, // only main exits
	}
	return app.RunContext(ctx, slices.Concat(p.line.path, p.line.flags))
}

// describe returns a command, its flags and the commands below it in the library's terms.
func (p *parser) describe(command *Command, action func(*Command) error) *urfave.Command {
	described := &urfave.Command{
		Name:     command.Name,
		HideHelp: true,
		Flags:    p.describeFlags(command),
		Action:   func(*urfave.Context) error { return action(command) },
		OnUsageError: func(*urfave.Context, error, bool) error {
			switch {
			case p.failure != nil:
				return p.failure
			case p.request != "":
				return action(command)
			}
			return p.line.refusedFlag()
		},
	}
	for _, sub := range command.Commands {
		described.Subcommands = append(described.Subcommands, p.describe(sub, action))
	}
	return described
}

// requestFlags ask for a text in place of a run. The version comes last, since not every root has one.
var requestFlags = []*Flag{{Name: helpFlag}, {Name: helpAllFlag}, {Name: versionFlag}}

func (p *parser) describeFlags(command *Command) []urfave.Flag {
	requests := requestFlags
	if p.line.root.Version == nil {
		requests = requests[:len(requests)-1]
	}
	flags := append(command.Flags(), requests...)

	// One allocation serves all the flags, since every start pays for this.
	adapters := make([]libraryFlag, len(flags))
	described := make([]urfave.Flag, len(flags))
	for i, f := range flags {
		adapters[i] = libraryFlag{flag: f, parser: p, names: [1]string{f.Name}}
		described[i] = &adapters[i]
	}
	return described
}

// take is called by the library for each flag on the line, in order.
func (p *parser) take(f *Flag, value string) error {
	switch {
	case slices.Contains(requestFlags, f):
		p.request = f.Name
		return errStop
	case f.Expand != nil:
		p.failure = p.expand(f, value)
		return p.failure
	}
	p.typed = append(p.typed, typedValue{f, value})
	return nil
}

// expand parses the flags that a flag's value stands for.
func (p *parser) expand(f *Flag, value string) error {
	if f == p.line.expanding {
		return exit.Usage.Errorf("%v cannot be used inside itself", f)
	}

	inner := &parser{line: &line{root: p.line.root, command: p.line.command, path: p.line.path, expanding: f}}
	words, err := f.Expand(value)
	if err == nil {
		inner.line.takeFlagsAndArgs(words)
		err = inner.parseOnly()
	}
	if err != nil {
		return exit.Usage.Errorf("bad %v%s: %w", f, f.quote(value), err).WithHint(exit.From(err).Hint)
	}

	if f.ExpandFirst {
		p.typed = append(inner.typed, p.typed...)
	} else {
		p.typed = append(p.typed, inner.typed...)
	}
	return nil
}

// parseOnly collects the line's values, and runs nothing.
func (p *parser) parseOnly() error {
	return p.dispatch(context.Background(), func(*Command) error { return nil })
}

// valuesOf returns what was typed for a flag, in order.
func (p *parser) valuesOf(f *Flag) []string {
	var values []string
	for _, typed := range p.typed {
		if typed.flag == f {
			values = append(values, typed.value)
		}
	}
	return values
}

// libraryFlag is a [Flag] as an [urfave.Flag] and as its [flag.Value]. The library's
// own flag types will not do: their lists split at commas and trim spaces, and
// they set a value at once, before the weaker sources have had their turn.
type libraryFlag struct {
	names  [1]string // the library asks for them thousands of times
	flag   *Flag
	parser *parser
}

// Apply defines the flag under each of its names.
func (l *libraryFlag) Apply(set *flag.FlagSet) error {
	for _, name := range [...]string{l.flag.Name, l.flag.Short, l.flag.Alias} {
		if name != "" {
			set.Var(l, name, l.flag.Help)
		}
	}
	return nil
}

// Names gives only the long name, or else the library would refuse a line that uses two names of one flag.
func (l *libraryFlag) Names() []string { return l.names[:] }

// IsSet asks about the library's own reading of the environment, which is not used.
func (l *libraryFlag) IsSet() bool { return false }

func (l *libraryFlag) IsBoolFlag() bool       { return l.flag.isSwitch() }
func (l *libraryFlag) Set(value string) error { return l.parser.take(l.flag, value) }
func (l *libraryFlag) String() string         { return l.flag.Name }
