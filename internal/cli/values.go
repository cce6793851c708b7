package cli

import (
	"cmp"
	"fmt"
	"slices"

	"mqtk/internal/exit"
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

// Assignment is the values that one source has for a flag.
type Assignment struct {
	Flag   *Flag
	Source Source
	Origin string // what messages call it: the flag, the variable or the key
	Values []string
	Places []string // FILE:LINE of each value, if they are from a file
}

// Errorf returns a usage error about the value at index. It starts with the value's place, if there is one.
func (a Assignment) Errorf(index int, format string, args ...any) *exit.Error {
	err := fmt.Errorf(format, args...)
	if index < len(a.Places) {
		err = fmt.Errorf("%s: %w", a.Places[index], err)
	}
	failure := exit.From(err)
	failure.Code = exit.Usage
	return failure
}

// HasSecret reports whether any of the values must not be shown whole.
func (a Assignment) HasSecret() bool {
	return slices.ContainsFunc(a.Values, func(value string) bool { return a.Flag.Masked(value) != value })
}

// Values is what every source has for a command's flags.
//
// It is ours because urfave/cli keeps one value for each flag and forgets where
// that came from. We need the source, since two flags may touch one option, and
// since a value that was typed may be an error where an inherited one is not.
type Values struct {
	assignments []Assignment
	prefix      string // goes before each name that is looked up
}

// Add adds the values of one source for one flag.
func (v *Values) Add(a Assignment) { v.assignments = append(v.assignments, a) }

// All returns the assignments in the order in which they were added.
func (v *Values) All() []Assignment { return v.assignments }

// Filter returns a copy that has only the assignments to keep.
func (v *Values) Filter(keep func(Assignment) bool) *Values {
	kept := &Values{prefix: v.prefix}
	for _, a := range v.assignments {
		if keep(a) {
			kept.Add(a)
		}
	}
	return kept
}

// Under returns a copy that has only the flags with that [Flag.Prefix], and finds them by their keys.
func (v *Values) Under(prefix string) *Values {
	set := v.Filter(func(a Assignment) bool { return a.Flag.Prefix == prefix })
	set.prefix = prefix
	return set
}

// Strongest returns the assignment that wins for the flag with that long name.
func (v *Values) Strongest(name string) (best Assignment, found bool) {
	name = v.prefix + name
	for _, a := range v.assignments {
		if a.Flag.Name == name && a.Source >= best.Source {
			best = a
			found = true
		}
	}
	return best, found
}

// Source says where the flag with that long name got its value.
func (v *Values) Source(name string) Source {
	a, _ := v.Strongest(name)
	return a.Source
}

// Has reports whether the flag with that long name got a value from anywhere.
func (v *Values) Has(name string) bool { return v.Source(name) != FromDefault }

// Value returns the text that a flag which does not repeat was given, or "".
func (v *Values) Value(name string) string {
	if a, found := v.Strongest(name); found {
		return a.Values[0]
	}
	return ""
}

// Needs returns an error if any of the flags was given. Call it when the one that they depend on was not.
func (v *Values) Needs(missing string, names ...string) error {
	for _, name := range names {
		if a, found := v.Strongest(name); found {
			return a.Errorf(0, "--%s needs %s", a.Flag.Name, missing)
		}
	}
	return nil
}

// Apply sets the flags, from the weakest source up. So where two flags touch one option, the stronger wins.
func (v *Values) Apply() error {
	weakestFirst := slices.Clone(v.assignments)
	slices.SortStableFunc(weakestFirst, func(a, b Assignment) int { return cmp.Compare(a.Source, b.Source) })

	for _, a := range weakestFirst {
		if v.isOverridden(a) {
			continue
		}
		for i, value := range a.Values {
			if err := a.Flag.Set(value); err != nil {
				return a.Errorf(i, "bad %s%s: %w", a.Origin, a.Flag.quote(value), err)
			}
		}
	}
	return nil
}

// isOverridden reports whether a stronger source leaves nothing of a's values, so that they are not even checked.
func (v *Values) isOverridden(a Assignment) bool {
	strongest := v.Source(a.Flag.Name[len(v.prefix):])
	if a.Flag.Repeats {
		return a.Source < strongest
	}
	// A flag or a variable is the user's way around a bad value in a file.
	fromFile := a.Places != nil
	return fromFile && strongest >= FromEnvironment && !a.Flag.Refines
}
