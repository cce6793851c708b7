package cli

import (
	"fmt"
	"strings"
)

// Flag is one flag. Only Name, Help and Set are needed.
type Flag struct {
	Name  string
	Short string
	Alias string // a second long name
	// Prefix is the start of Name, as in "to-", in a second set of the same flags.
	Prefix string
	Arg    string // what help calls the value; empty for a switch
	Help   string

	// Set takes the value, which is "true" or "false" for a switch. Its error
	// says what is wrong with the value, without naming it or the flag.
	Set func(value string) error
	// Expand, in place of Set, turns the value into other flags, which stand where this one does.
	Expand func(value string) ([]string, error)
	// Words, if set, says how many of the following arguments are the value.
	// Set gets them joined by [WordSeparator].
	Words func(following []string) int
	// Redact is for a value that is secret in part. It returns the value with mask in place
	// of those parts. With an empty mask it leaves them out, or returns "" if nothing is left.
	Redact func(value, mask string) string

	// ExpandFirst puts the flags of Expand before all others, which therefore win.
	ExpandFirst bool
	// Repeats gives Set every value. Otherwise the last one wins.
	Repeats bool
	// CommaList means that one value may list several things, with commas.
	CommaList bool
	// Refines means that a value builds on that of a weaker source, so Set always gets that one first.
	Refines bool
	// Positional means that an argument can stand in for the flag, and then outranks every other source.
	Positional bool
	// Setting lets the value come from the environment or a profile too.
	Setting bool
	// TypedProfileOnly takes the value from a profile only if the command line names that profile.
	TypedProfileOnly bool
	// Remember has a stored session keep the value for later runs.
	Remember bool
	// Secret keeps the value out of every message.
	Secret bool
	// Path means that the value names a file. A profile's is relative to that
	// profile's file, and a session keeps it absolute.
	Path bool
}

// WordSeparator joins the words of one value. It is the one byte that no argument can hold.
const WordSeparator = "\x00"

// secretMask stands for a secret of any length.
const secretMask = "********"

// JSONFlag returns the --json flag of a report.
func JSONFlag(target *bool) *Flag {
	return &Flag{Name: "json", Set: Switch(target), Help: "print the report as JSON"}
}

// AddPrefix makes the flag one of a second set. Its short name stays with the first set.
func (f *Flag) AddPrefix(prefix string) {
	f.Prefix = prefix
	f.Name = prefix + f.Name
	f.Short = ""
	f.Alias = ""
}

// Key is the long name without its prefix, as a profile or a stored session has it.
func (f *Flag) Key() string { return f.Name[len(f.Prefix):] }

// String is the spelling that messages use.
func (f *Flag) String() string {
	if f.Short != "" {
		return "-" + f.Short
	}
	return "--" + f.Name
}

// Masked returns a value in a form that is safe to show.
func (f *Flag) Masked(value string) string {
	switch {
	case f.Secret:
		return secretMask
	case f.Redact != nil:
		return f.Redact(value, secretMask)
	}
	return value
}

// quote shows a bad value in a message, after a space, without its secrets.
func (f *Flag) quote(value string) string {
	const maxShown = 60

	// The parts of a bad URL cannot be told apart, so all of it is left out.
	mayHoldPassword := strings.Contains(value, "@") && strings.Contains(value, ":")
	if f.Secret || mayHoldPassword {
		return ""
	}

	value = f.Masked(value)
	if len(value) > maxShown {
		return fmt.Sprintf(" %q...", value[:maxShown])
	}
	return fmt.Sprintf(" %q", value)
}

func (f *Flag) isSwitch() bool { return f.Arg == "" }

// wordCount says how many of the following arguments are the flag's value.
func (f *Flag) wordCount(following []string) int {
	switch {
	case f.isSwitch():
		return 0
	case f.Words != nil:
		return f.Words(following)
	}
	return 1
}
