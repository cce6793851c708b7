package cli

import (
	"fmt"
	"strings"

	"mqtk/internal/output"
)

// Where the text beside a flag and beside a command starts.
const (
	flagHelpColumn    = 26
	commandHelpColumn = 13
)

// help builds a command's help. It is ours because urfave/cli sorts groups
// and flags by name, and has no place for examples, colour or rare flags.
type help struct {
	strings.Builder
	command *Command
	name    string // with the commands above it
	out     output.Stream
}

func helpPage(command *Command, path []string, withRareFlags bool, out output.Stream) string {
	h := &help{command: command, name: strings.Join(path, " "), out: out}
	fmt.Fprintf(h, "%s: %s\n", out.Paint(output.Bold, h.name), output.Wrap(command.Summary, len(h.name)+2, output.Width))
	h.examples()
	h.usage(len(path) == 1)
	h.commands()
	h.flags(withRareFlags)
	return h.String()
}

func (h *help) heading(title string) { fmt.Fprintf(h, "\n%s\n", h.out.Paint(output.Bold, title)) }

func (h *help) examples() {
	if len(h.command.Examples) > 0 {
		h.heading("Examples")
	}
	for _, example := range h.command.Examples {
		fmt.Fprintf(h, "  %s\n  %s\n", h.out.Paint(output.Faint, "# "+example.Purpose), example.Line)
	}
}

func (h *help) usage(isRoot bool) {
	command := h.command
	isFamily := len(command.Commands) > 0

	h.heading("Usage")
	if command.Run != nil && (!isFamily || !isRoot) {
		fmt.Fprintln(h, strings.TrimRight("  "+h.name+" [flags] "+command.Args, " "))
	}
	if isFamily {
		fmt.Fprintf(h, "  %s COMMAND [flags]\n", h.name)
	}
	if command.About != "" {
		fmt.Fprintf(h, "\n  %s\n", output.Wrap(command.About, 2, output.Width))
	}
}

func (h *help) commands() {
	if len(h.command.Commands) > 0 {
		h.heading("Commands")
	}
	for _, sub := range h.command.Commands {
		name := h.out.Paint(output.Cyan, fmt.Sprintf("%-10s", sub.Name))
		fmt.Fprintf(h, "  %s %s\n", name, output.Wrap(sub.Summary, commandHelpColumn, output.Width))
	}
}

func (h *help) flags(withRare bool) {
	hidden := 0
	for _, group := range h.command.Groups {
		var shown []*Flag
		for _, f := range group.Flags {
			if f.Rare && !withRare {
				hidden++
			} else {
				shown = append(shown, f)
			}
		}

		if len(shown) > 0 {
			h.heading(group.Title)
		}
		for _, f := range shown {
			h.flag(f)
		}
	}

	if hidden > 0 {
		note := h.name + " --help-all and the man page have " + output.Count(hidden, "more flag") + "."
		fmt.Fprintf(h, "\n%s\n", h.out.Paint(output.Faint, note))
	}
}

func (h *help) flag(f *Flag) {
	short := "    "
	if f.Short != "" {
		short = "-" + f.Short + ", "
	}
	names := strings.TrimRight(short+"--"+f.Name+" "+f.Arg, " ")

	// After long names, the text starts on the next line.
	gap := "\n" + strings.Repeat(" ", flagHelpColumn)
	if room := flagHelpColumn - 2 - len(names); room >= 2 {
		gap = strings.Repeat(" ", room)
	}
	fmt.Fprintf(h, "  %s%s%s\n", h.out.Paint(output.Cyan, names), gap, output.Wrap(f.Help, flagHelpColumn, output.Width))
}
