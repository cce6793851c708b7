// Package config turns a command line and the environment into options. A
// command describes itself and its flags once, as a [Command]; parsing and help
// both follow from that.
package config

import (
	"context"
	"slices"
	"strings"
)

// Command is a command, a family of commands, or both.
type Command struct {
	Name     string
	Guesses  []string // other tools' names for it, which suggest it
	Summary  string   // one lower-case line
	Args     string   // the positional arguments, as help shows them; empty if there are none
	About    string
	Version  func() string // of the program; only the root has it
	Examples []Example
	Groups   []Group
	Commands []*Command
	// Whole is for a root that has only the command to be run. It returns the root that has them all.
	Whole func() *Command
	// Run is called once every flag is set. A family without one shows its help.
	Run func(ctx context.Context, call *Call) error
}

// Example is a command line and what it is good for.
type Example struct{ Purpose, Line string }

// Group is flags that help lists together.
type Group struct {
	Title string
	Flags []*Flag
}

// Flag is one flag. Only Name, Help and Set are needed.
type Flag struct {
	Name  string
	Short string
	Alias string // a second long name
	Arg   string // what help calls the value; empty for a switch
	Help  string
	// Set takes the value, which is "true" or "false" for a switch. Its error
	// says what is wrong with the value, without naming it or the flag.
	Set func(value string) error
	// Repeats gives Set every value. Otherwise the last one wins.
	Repeats bool
	// Setting lets the value come from the environment too.
	Setting bool
	// Positional means that an argument can stand in for it, and then outranks every other source.
	Positional bool
	// Remember has a stored session keep the value for later runs.
	Remember bool
	// Secret keeps the value out of every message.
	Secret bool
	// Redact, for a value that is secret in part, returns it with mask in place
	// of those parts. With an empty mask it leaves them out, or returns "" if nothing is left.
	Redact func(value, mask string) string
	// Path means that the value names a file. A profile's is relative to that
	// profile's file, and a session keeps it absolute.
	Path bool
	// Words, if set, says how many of the following arguments are the value. Set gets them joined by [wordSeparator].
	Words func(following []string) int
	// Expand, in place of Set, turns the value into other flags. They stand where
	// this one does, or with Beneath before all others, which thus win.
	Expand  func(value string) ([]string, error)
	Beneath bool
	// Rare leaves the flag out of the short help.
	Rare bool
}

// wordSeparator is the one byte that no argument can hold.
const wordSeparator = "\x00"

// EnvName is the environment variable of a setting.
func (f *Flag) EnvName() string {
	return "MQTK_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
}

// String is the spelling that messages use.
func (f *Flag) String() string {
	if f.Short != "" {
		return "-" + f.Short
	}
	return "--" + f.Name
}

func (c *Command) flags() (all []*Flag) {
	for _, g := range c.Groups {
		all = append(all, g.Flags...)
	}
	return all
}

func (c *Command) flag(name string) *Flag {
	for _, f := range c.flags() {
		if name != "" && (name == f.Name || name == f.Short || name == f.Alias) {
			return f
		}
	}
	return nil
}

// flagBelow also looks in the subcommands, for a flag that stands before its command.
func (c *Command) flagBelow(name string) *Flag {
	f := c.flag(name)
	for i := 0; f == nil && i < len(c.Commands); i++ {
		f = c.Commands[i].flagBelow(name)
	}
	return f
}

func (c *Command) subcommand(name string) *Command {
	if i := slices.IndexFunc(c.Commands, func(sub *Command) bool { return sub.Name == name }); i >= 0 {
		return c.Commands[i]
	}
	return nil
}
