// Package cli runs a command line. A command describes itself and its flags
// once, as a [Command]. Parsing, help and completion all follow from that.
//
// [Run] works in these steps:
//
//  1. line.go puts the words in the order that urfave/cli needs.
//  2. library.go has urfave/cli find the command and parse its flags.
//  3. call.go adds the values of the environment and of each [Group.Load].
//  4. values.go sets the flags, from the weakest source to the strongest.
//  5. [Command.Run] is called.
package cli

import "context"

// Command is a command, a family of commands, or both.
type Command struct {
	Name     string
	Guesses  []string // other tools' names for it, which suggest it
	Summary  string   // one lower-case line
	Category string   // the heading above it in its family's list; neighbours share one
	Args     string   // the positional arguments, as help shows them; empty if there are none
	About    string
	Version  func() string // of the program; only the root has it
	Examples []Example
	// Common names the flags of the short help, which then shows only the first examples too.
	// Without it, the short help is the full one.
	Common   []string
	Groups   []Group
	Commands []*Command
	// FullTree is for a root that has only the command to be run. It returns the root that has them all.
	FullTree func() *Command
	// Run is called once every flag is set. A family without one shows its help.
	Run func(ctx context.Context, call *Call) error
}

// Example is a command line and what it is good for.
type Example struct{ Purpose, Line string }

// Group is flags that help lists together.
type Group struct {
	Title string
	// Summary, if set, stands for the group in the short help.
	Summary string
	Flags   []*Flag
	// Load, if set, adds values from a further source, such as a file that these flags name.
	// It sees what was typed and what the environment has, before any flag is set.
	Load func(call *Call) error
}

// Flags returns the flags of all the command's groups.
func (c *Command) Flags() []*Flag {
	var all []*Flag
	for _, group := range c.Groups {
		all = append(all, group.Flags...)
	}
	return all
}

// Flag returns the flag that has this long name, short name or alias, or nil.
func (c *Command) Flag(name string) *Flag {
	if name == "" {
		return nil
	}
	for _, group := range c.Groups {
		for _, f := range group.Flags {
			if name == f.Name || name == f.Short || name == f.Alias {
				return f
			}
		}
	}
	return nil
}

// FlagInTree is [Command.Flag], but also looks in all the commands below.
func (c *Command) FlagInTree(name string) *Flag {
	if f := c.Flag(name); f != nil {
		return f
	}
	for _, sub := range c.Commands {
		if f := sub.FlagInTree(name); f != nil {
			return f
		}
	}
	return nil
}

func (c *Command) subcommand(name string) *Command {
	for _, sub := range c.Commands {
		if sub.Name == name {
			return sub
		}
	}
	return nil
}

// wantsSubcommand reports whether a word after the command's name can only be meant as a subcommand.
func (c *Command) wantsSubcommand() bool { return c.Args == "" && len(c.Commands) > 0 }
