package cli

import (
	"cmp"
	"fmt"
	"strings"

	"mqtk/internal/output"
)

// Where the text beside a flag and beside a command starts.
const (
	flagHelpColumn    = 26
	commandHelpColumn = 13
)

// shortHelpExamples is how many examples fit on one screen beside the common flags.
const shortHelpExamples = 3

// help builds a command's help. It is ours because urfave/cli sorts groups
// and flags by name, and has no place for examples, colour or a short form.
type help struct {
	strings.Builder
	command *Command
	name    string // with the commands above it
	out     output.Stream
}

func helpPage(command *Command, path []string, full bool, out output.Stream) string {
	h := &help{command: command, name: strings.Join(path, " "), out: out}
	isShort := !full && len(command.Common) > 0
	examples := command.Examples
	if isShort {
		examples = examples[:min(len(examples), shortHelpExamples)]
	}

	fmt.Fprintf(h, "%s: %s\n", out.Paint(output.Bold, h.name), output.Wrap(command.Summary, len(h.name)+2, output.Width))
	h.examples(examples)
	h.usage(len(path) == 1)
	h.commands()
	if isShort {
		h.commonFlags()
	} else {
		h.allFlags()
	}
	return h.String()
}

func (h *help) heading(title string) { fmt.Fprintf(h, "\n%s\n", h.out.Paint(output.Bold, title)) }

func (h *help) examples(examples []Example) {
	if len(examples) > 0 {
		h.heading("Examples")
	}
	for _, example := range examples {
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
	for i, sub := range h.command.Commands {
		if i == 0 || sub.Category != h.command.Commands[i-1].Category {
			h.heading(cmp.Or(sub.Category, "Commands"))
		}
		name := h.out.Paint(output.Cyan, fmt.Sprintf("%-10s", sub.Name))
		fmt.Fprintf(h, "  %s %s\n", name, output.Wrap(sub.Summary, commandHelpColumn, output.Width))
	}
}

func (h *help) allFlags() {
	for _, group := range h.command.Groups {
		if len(group.Flags) > 0 {
			h.heading(group.Title)
		}
		for _, f := range group.Flags {
			h.flag(f)
		}
	}
}

func (h *help) commonFlags() {
	h.heading("Flags")
	for _, name := range h.command.Common {
		h.flag(h.command.Flag(name))
	}
	for _, group := range h.command.Groups {
		if group.Summary != "" {
			h.heading(group.Title)
			fmt.Fprintf(h, "  %s\n", output.Wrap(group.Summary, 2, output.Width))
		}
	}

	note := fmt.Sprintf("%s --%s lists all %d flags.", h.name, helpAllFlag, len(h.command.Flags()))
	fmt.Fprintf(h, "\n%s\n", h.out.Paint(output.Faint, note))
}

func (h *help) flag(f *Flag) {
	short := "    "
	if f.Short != "" {
		short = "-" + f.Short + ", "
	}
	long := "--" + f.Name
	if f.Alias != "" {
		long += ", --" + f.Alias
	}
	names := strings.TrimRight(short+long+" "+f.Arg, " ")

	// After long names, the text starts on the next line.
	gap := "\n" + strings.Repeat(" ", flagHelpColumn)
	if room := flagHelpColumn - 2 - len(names); room >= 2 {
		gap = strings.Repeat(" ", room)
	}
	fmt.Fprintf(h, "  %s%s%s\n", h.out.Paint(output.Cyan, names), gap, output.Wrap(f.Help, flagHelpColumn, output.Width))
}
