package config

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/store"
)

// Source is where a value came from. A later source outranks an earlier one.
type Source int

// The sources.
const (
	FromDefault        Source = iota
	FromDefaultProfile        // one that the config file's default: chose
	FromSession
	FromProfile // one that the user named
	FromEnvironment
	FromFlag
)

// assignment is the values that one source has for a flag.
type assignment struct {
	flag   *Flag
	source Source
	origin string // for messages
	values []string
	places []string // FILE:LINE of each value, if they are a profile's
}

// errorf words a fault in a value, after its place if it has one.
func (a *assignment) errorf(index int, format string, args ...any) *exit.Error {
	err := fmt.Errorf(format, args...)
	if index < len(a.places) {
		err = fmt.Errorf("%s: %w", a.places[index], err)
	}
	failure := exit.From(err)
	failure.Code = exit.Usage
	return failure
}

// Call is one use of a command.
type Call struct {
	Args    []string
	command *Command
	given   []assignment
	ctx     context.Context
	root    *Command
	streams *output.Streams
	profile *profile // the one in use, if any
}

// Context is the context of [Run].
func (c *Call) Context() context.Context {
	if c.ctx == nil {
		return context.Background()
	}
	return c.ctx
}

// take notes a flag's values on the command line, or else in the environment.
func (c *Call) take(f *Flag, typed []string) {
	if len(typed) > 0 {
		if !f.Repeats {
			typed = typed[len(typed)-1:]
		}
		c.given = append(c.given, assignment{flag: f, source: FromFlag, origin: f.String(), values: typed})
	} else if value := fromEnvironment(f.EnvName()); f.Setting && value != "" {
		c.given = append(c.given, assignment{flag: f, source: FromEnvironment, origin: f.EnvName(), values: []string{value}})
	}
}

// recall notes a stored session's settings. Apply them afterwards.
func (c *Call) recall(settings []store.Setting) {
	for _, f := range c.command.flags() {
		a := assignment{flag: f, source: FromSession, origin: f.Name + " in the session"}
		for _, s := range settings {
			if s.Name == f.Name {
				a.values = append(a.values, s.Value)
			}
		}
		if len(a.values) > 0 {
			c.given = append(c.given, a)
		}
	}
}

// apply sets the flags that are wanted, from the weakest source up, so that
// where two flags touch one option (a port in -h, and -p) the stronger wins.
func (c *Call) apply(wanted func(*Flag) bool) error {
	slices.SortStableFunc(c.given, func(a, b assignment) int { return int(a.source - b.source) })
	for _, a := range c.given {
		if !wanted(a.flag) || c.replaced(a) {
			continue
		}
		for i, value := range a.values {
			if err := a.flag.Set(value); err != nil {
				return a.errorf(i, "bad %s%s: %w", a.origin, a.flag.quote(value), err)
			}
		}
	}
	return nil
}

// replaced reports whether a stronger source leaves nothing of a's values, so that they are not even checked.
func (c *Call) replaced(a assignment) bool {
	strongest := c.Source(a.flag.Name)
	if a.flag.Positional && len(c.Args) > 0 && a.source < FromFlag {
		return true
	}
	if a.flag.Repeats {
		return a.source < strongest
	}
	// A bare host name keeps the scheme and port that a weaker source has for it.
	return a.places != nil && strongest >= FromEnvironment && a.flag.Name != hostKey
}

func (c *Call) strongest(name string) (best assignment, found bool) {
	for _, a := range c.given {
		if a.flag.Name == name && a.source >= best.source {
			best, found = a, true
		}
	}
	return best, found
}

// Source says where the flag with that long name got its value.
func (c *Call) Source(name string) Source {
	a, _ := c.strongest(name)
	return a.source
}

// Has reports whether the flag with that long name got a value from anywhere.
func (c *Call) Has(name string) bool { return c.Source(name) != FromDefault }

// Needs returns an error if any of the flags was given. Call it when the one that they depend on was not.
func (c *Call) Needs(missing string, names ...string) error {
	for _, name := range names {
		if a, given := c.strongest(name); given {
			return a.errorf(0, "--%s needs %s", name, missing)
		}
	}
	return nil
}

// secretMask stands for a secret of any length.
const secretMask = "********"

// masked returns a value that is safe to show.
func (f *Flag) masked(value string) string {
	switch {
	case f.Secret:
		return secretMask
	case f.Redact != nil:
		return f.Redact(value, secretMask)
	}
	return value
}

// quote shows a bad value in a message, less its secrets. What may be a URL
// with a password is left out whole, as its parts cannot be told apart.
func (f *Flag) quote(value string) string {
	const shown = 60
	if f.Secret || strings.Contains(value, "@") && strings.Contains(value, ":") {
		return ""
	}
	if value = f.masked(value); len(value) > shown {
		return fmt.Sprintf(" %q...", value[:shown])
	}
	return fmt.Sprintf(" %q", value)
}
