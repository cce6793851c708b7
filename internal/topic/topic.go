// Package topic checks and matches MQTT topic names and filters.
package topic

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"mqtk/internal/packet"
)

const sharePrefix = "$share/"

var errEmpty = errors.New("it is empty")

// ErrWildcard is why a name with + or # cannot be published to.
var ErrWildcard = errors.New("it contains a wildcard")

// CheckName says why nothing can be published to name.
func CheckName(name []byte) error {
	switch {
	case len(name) == 0:
		return errEmpty
	case bytes.IndexByte(name, '+') >= 0 || bytes.IndexByte(name, '#') >= 0:
		return ErrWildcard
	}
	return packet.CheckString(name)
}

// CheckFilter says why filter cannot be subscribed to.
func CheckFilter(filter string) error {
	if filter == "" {
		return errEmpty
	}
	if err := packet.CheckString([]byte(filter)); err != nil {
		return err
	}

	group, filter, shared := Shared(filter)
	if shared && (group == "" || filter == "" || HasWildcard(group)) {
		return errors.New("a shared subscription is $share/GROUP/FILTER, with no wildcard in GROUP")
	}

	for {
		level, rest, more := strings.Cut(filter, "/")
		switch {
		case strings.Contains(level, "#") && (level != "#" || more):
			return errors.New("# must be a whole level, and the last one")
		case strings.Contains(level, "+") && level != "+":
			return errors.New("+ must be a whole level")
		case !more:
			return nil
		}
		filter = rest
	}
}

// HasWildcard reports whether filter can match more than one name.
func HasWildcard(filter string) bool { return strings.ContainsAny(filter, "+#") }

// Shared splits $share/GROUP/FILTER. Any other filter comes back as it is.
func Shared(filter string) (group, rest string, shared bool) {
	rest, shared = strings.CutPrefix(filter, sharePrefix)
	if shared {
		group, rest, _ = strings.Cut(rest, "/")
	}
	return group, rest, shared
}

// Match reports whether a valid filter, shared or not, selects name.
func Match(filter string, name []byte) bool {
	_, filter, _ = Shared(filter)
	// A wildcard in the first level does not match a name that starts with $. [MQTT-4.7.2-1]
	if len(name) > 0 && name[0] == '$' && (strings.HasPrefix(filter, "+") || filter == "#") {
		return false
	}

	for {
		want, filterRest, filterGoesOn := strings.Cut(filter, "/")
		level, nameRest, nameGoesOn := bytes.Cut(name, []byte{'/'})
		switch {
		case want == "#":
			return true
		case want != "+" && want != string(level):
			return false
		case !nameGoesOn:
			return !filterGoesOn || filterRest == "#" // a/# also matches a
		case !filterGoesOn:
			return false
		}
		filter, name = filterRest, nameRest
	}
}

// MatchAny reports whether any of the filters matches name.
func MatchAny(filters []string, name []byte) bool {
	return slices.ContainsFunc(filters, func(filter string) bool { return Match(filter, name) })
}

// Overlap reports whether some topic matches both filters. Each shared subscription is a stream of its own, and overlaps none.
func Overlap(a, b string) bool {
	_, _, aShared := Shared(a)
	_, _, bShared := Shared(b)
	if aShared || bShared || strings.HasPrefix(a, "$") != strings.HasPrefix(b, "$") {
		return false
	}
	for {
		aLevel, aRest, aMore := strings.Cut(a, "/")
		bLevel, bRest, bMore := strings.Cut(b, "/")
		switch {
		case aLevel == "#" || bLevel == "#":
			return true
		case aLevel != bLevel && aLevel != "+" && bLevel != "+":
			return false
		case !aMore || !bMore:
			return aMore == bMore || aRest == "#" || bRest == "#"
		}
		a = aRest
		b = bRest
	}
}

// Widen returns the narrowest filter that matches all that either of two does.
func Widen(a, b string) string {
	x, y := strings.Split(a, "/"), strings.Split(b, "/")
	for i := range x {
		switch {
		case i == len(y) || x[i] == "#" || y[i] == "#":
			return strings.Join(append(x[:i], "#"), "/")
		case x[i] != y[i]:
			x[i] = "+"
		}
	}
	if len(y) > len(x) {
		x = append(x, "#")
	}
	return strings.Join(x, "/")
}

// Disjoint returns filters of which no two overlap, and that match at least what the given ones do.
func Disjoint(filters []string) (disjoint []string) {
	for _, filter := range filters {
		for {
			i := slices.IndexFunc(disjoint, func(other string) bool { return Overlap(filter, other) })
			if i < 0 {
				break
			}
			filter = Widen(filter, disjoint[i])
			disjoint = slices.Delete(disjoint, i, i+1)
		}
		disjoint = append(disjoint, filter)
	}
	return disjoint
}
