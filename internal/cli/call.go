package cli

import (
	"context"

	"mqtk/internal/output"
)

// Call is one use of a command.
type Call struct {
	Values
	Args    []string
	Command *Command
	Streams *output.Streams

	ctx  context.Context
	root *Command
}

// newCall returns a call that has the values that were typed, and for the other flags those of the environment.
func newCall(ctx context.Context, p *parser, command *Command, streams *output.Streams) *Call {
	call := &Call{Args: p.line.args, Command: command, Streams: streams, ctx: ctx, root: p.line.root}
	for _, group := range command.Groups {
		for _, f := range group.Flags {
			typed := p.valuesOf(f)
			if len(typed) == 0 {
				call.AddFromEnvironment(f)
				continue
			}
			if !f.Repeats {
				typed = typed[len(typed)-1:]
			}
			call.Add(Assignment{Flag: f, Source: FromFlag, Origin: f.String(), Values: typed})
		}
	}
	return call
}

// Context is the context of [Run].
func (c *Call) Context() context.Context { return c.ctx }

// Root returns the tree of all the program's commands.
func (c *Call) Root() *Command {
	if c.root.FullTree != nil {
		return c.root.FullTree()
	}
	return c.root
}

// Load adds the values of each [Group.Load]. [Run] does that by itself, and [Complete] does not.
func (c *Call) Load() error {
	for _, group := range c.Command.Groups {
		if group.Load == nil {
			continue
		}
		if err := group.Load(c); err != nil {
			return err
		}
	}
	return nil
}

// setFlags gives every flag its values.
func (c *Call) setFlags() error {
	inForce := c.Filter(func(a Assignment) bool {
		replacedByArgument := a.Flag.Positional && len(c.Args) > 0 && a.Source < FromFlag
		return !replacedByArgument
	})
	return inForce.Apply()
}
