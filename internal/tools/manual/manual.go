// Package manual writes the man pages from the commands' own descriptions.
// go generate ./cmd/mqtk puts them into man.
package manual

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/profile"
)

// date is that of the last change to the text in this package. It is fixed so that the pages can be compared.
const date = "2026-12-24"

// Pages returns the content of each page by the name of its file.
func Pages(root *cli.Command) map[string]string {
	pages := map[string]string{
		root.Name + ".1":          overview(root),
		root.Name + "-config.5":   profileFile(root),
		root.Name + "-scenario.5": scenarioFile(root),
	}
	for _, c := range root.Commands {
		pages[root.Name+"-"+c.Name+".1"] = family(root, c)
	}
	return pages
}

// named is a command and all the words that call it.
type named struct {
	*cli.Command
	name string
}

func walk(prefix string, c *cli.Command) []named {
	all := []named{{c, strings.TrimSpace(prefix + " " + c.Name)}}
	for _, sub := range c.Commands {
		all = append(all, walk(all[0].name, sub)...)
	}
	return all
}

func flagsOf(commands []named) (flags []*cli.Flag) {
	for _, c := range commands {
		for _, g := range c.Groups {
			for _, f := range g.Flags {
				if !slices.ContainsFunc(flags, func(known *cli.Flag) bool { return known.Name == f.Name && known.Setting == f.Setting }) {
					flags = append(flags, f)
				}
			}
		}
	}
	return flags
}

func settingsOf(commands []named) []*cli.Flag {
	return slices.DeleteFunc(flagsOf(commands), func(f *cli.Flag) bool { return !f.Setting })
}

func hasFlag(commands []named, name string) bool {
	return slices.ContainsFunc(flagsOf(commands), func(f *cli.Flag) bool { return f.Name == name })
}

func sameGroup(a, b cli.Group) bool {
	return a.Title == b.Title && slices.EqualFunc(a.Flags, b.Flags, func(x, y *cli.Flag) bool { return x.Name == y.Name && x.Help == y.Help })
}

func overview(root *cli.Command) string {
	p := newPage(root.Name, 1, root.Summary)
	p.section("SYNOPSIS")
	p.line(bold(root.Name) + " " + italic("COMMAND") + " [" + italic("flags") + "]")
	p.section("DESCRIPTION")
	p.paragraphs(description...)
	p.section("COMMANDS")
	for i, c := range root.Commands {
		if i == 0 || c.Category != root.Commands[i-1].Category {
			p.subsection(c.Category)
		}
		p.item(bold(root.Name+"-"+c.Name)+"(1)", c.Summary)
	}
	p.section("OPTIONS")
	p.paragraphs(conventions...)
	p.item(bold("--help")+", "+bold("--help-all"), "show a command's common flags, or all of them")
	p.item(bold("--version"), "show the version")
	examples := root.Examples
	for _, c := range root.Commands {
		examples = append(examples, c.Examples[:min(1, len(c.Examples))]...)
	}
	p.examples(examples)
	p.closing(walk("", root), root.Name+"-config(5), "+root.Name+"-scenario(5), mosquitto(8)")
	return p.String()
}

// family describes a command and those below it. Each group of flags stands once, with the commands that have it.
func family(root, top *cli.Command) string {
	p, commands := newPage(root.Name+"-"+top.Name, 1, top.Summary), walk(root.Name, top)
	p.section("SYNOPSIS")
	p.WriteString(".nf\n")
	var examples []cli.Example
	var groups []cli.Group
	for _, c := range commands {
		if c.Run != nil {
			p.line(strings.TrimSpace(bold(c.name) + " [" + italic("flags") + "] " + escape(c.Args)))
		}
		for _, e := range c.Examples {
			if !slices.Contains(examples, e) {
				examples = append(examples, e)
			}
		}
		for _, g := range c.Groups {
			if !slices.ContainsFunc(groups, func(known cli.Group) bool { return sameGroup(known, g) }) {
				groups = append(groups, g)
			}
		}
	}
	p.WriteString(".fi\n")
	p.section("DESCRIPTION")
	for i, c := range commands {
		if i > 0 {
			p.subsection(c.name)
		}
		p.paragraphs(sentence(c.Summary) + ". " + c.About)
	}
	if len(groups) > 0 {
		p.section("OPTIONS")
	}
	users := func(g cli.Group) (names []string) {
		for _, c := range commands {
			if slices.ContainsFunc(c.Groups, func(own cli.Group) bool { return sameGroup(own, g) }) {
				names = append(names, strings.TrimPrefix(c.name, root.Name+" "))
			}
		}
		return names
	}
	// What is particular to a command comes before what they share.
	slices.SortStableFunc(groups, func(a, b cli.Group) int { return len(users(a)) - len(users(b)) })
	for _, g := range groups {
		p.subsection(g.Title)
		if len(commands) > 1 {
			p.paragraphs("Of " + strings.Join(users(g), ", ") + ".")
		}
		p.flags(g.Flags)
	}
	p.examples(examples)
	seeAlso := root.Name + "(1), " + root.Name + "-config(5)"
	if hasFlag(commands, "credentials") {
		seeAlso += ", " + root.Name + "-scenario(5)"
	}
	p.closing(commands, seeAlso)
	return p.String()
}

// closing is the sections that every page of a command ends with.
func (p *page) closing(commands []named, seeAlso string) {
	p.section("ENVIRONMENT")
	var variables []string
	for _, f := range settingsOf(commands) {
		variables = append(variables, f.EnvName())
	}
	if len(variables) > 0 {
		p.paragraphs("Each of these stands for the flag of that name, which wins over it: " + strings.Join(variables, ", ") + ".")
	}
	for _, v := range environment {
		if v.withFlag == "" || hasFlag(commands, v.withFlag) {
			p.item(bold(v.term), v.text)
		}
	}
	p.section("FILES")
	used := slices.DeleteFunc(slices.Clone(files), func(f entry) bool { return !hasFlag(commands, f.withFlag) })
	if len(used) == 0 {
		p.paragraphs("It keeps none.")
	}
	for _, f := range used {
		p.item(italic(f.term), f.text)
	}
	p.section("EXIT STATUS")
	for _, m := range exit.Meanings() {
		p.item(bold(fmt.Sprint(m.Code)), m.Text)
	}
	p.section("SEE ALSO")
	p.paragraphs(seeAlso)
}

func profileFile(root *cli.Command) string {
	p := newPage(root.Name+"-config", 5, "profiles: names for sets of flags")
	p.section("SYNOPSIS")
	p.line(italic(files[0].term))
	p.section("DESCRIPTION")
	p.paragraphs(profileRules...)
	p.section("KEYS")
	for _, f := range settingsOf(walk("", root)) {
		if profile.IsKey(f) {
			p.item(bold(f.Name+":")+" "+italic(cmp.Or(f.Arg, "true|false")), f.Help)
		}
	}
	p.section("EXAMPLES")
	p.literal(profileExample)
	p.section("ENVIRONMENT")
	p.item(bold("MQTK_CONFIG"), "the file, which must then exist")
	p.item(bold("MQTK_PROFILE"), "the profile to use")
	p.section("FILES")
	p.item(italic(files[0].term), files[0].text)
	p.section("EXIT STATUS")
	p.paragraphs(fmt.Sprintf("A fault in the file makes a command exit with %d, and name the line.", exit.Usage))
	p.section("SEE ALSO")
	p.paragraphs(root.Name + "(1), " + root.Name + "-profile(1)")
	return p.String()
}
