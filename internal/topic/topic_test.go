package topic

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestCheckName(t *testing.T) {
	for name, want := range map[string]string{
		"a": "", "/": "", "a //é b": "", "$SYS/x": "", strings.Repeat("x", 65535): "",
		"":                         "it is empty",
		"a/+":                      "it contains a wildcard",
		"a#b":                      "it contains a wildcard",
		"a\x00":                    "it contains a NUL character",
		"\xFF":                     "it is not valid UTF-8",
		strings.Repeat("x", 65536): "it is 65536 bytes long, and MQTT allows 65535",
	} {
		err := CheckName([]byte(name))
		if words(err) != want || errors.Is(err, ErrWildcard) != HasWildcard(name) {
			t.Errorf("%.20q: got %v, want %q", name, err, want)
		}
	}
}

func words(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func TestCheckFilter(t *testing.T) {
	for want, filters := range map[string][]string{
		"": {"a", "#", "+", "/", "a/#", "/#", "+/+/#", "a//+/ b", "$SYS/#", "$share", "$shared/+", "$share/g/#", "$share/g//"},

		"it is empty":                               {""},
		"it is not valid UTF-8":                     {"a/\xC0"},
		"it contains a NUL character":               {"$share/\x00/a"},
		"# must be a whole level, and the last one": {"a#", "#a", "##", "a/#/b", "#/", "$share/g/a#"},
		"+ must be a whole level":                   {"a+", "++", "a/+b/c", "$share/g/+a"},
		"a shared subscription is $share/GROUP/FILTER, with no wildcard in GROUP": {
			"$share/", "$share/g", "$share/g/", "$share//a", "$share/+/a", "$share/g#/a", "$share/#",
		},
	} {
		for _, filter := range filters {
			if err := CheckFilter(filter); words(err) != want {
				t.Errorf("%q: got %v, want %q", filter, err, want)
			}
		}
	}
}

func TestShared(t *testing.T) {
	for filter, want := range map[string][2]string{"$share/g/a/#": {"g", "a/#"}, "a/$share/g/b": {"", "a/$share/g/b"}} {
		if group, rest, shared := Shared(filter); [2]string{group, rest} != want || shared != (want[0] != "") {
			t.Errorf("%q: got %q, %q, %v", filter, group, rest, shared)
		}
	}
}

func TestMatch(t *testing.T) {
	for _, c := range []struct{ filter, matches, misses string }{
		{"a/b", "a/b", "a a/b/ /a/b A/b a/bc"},
		{"a/#", "a a/ a/b/c a/$b", "ab /a b/a"},
		{"a/+", "a/ a/b a/$b", "a a/b/c a/b/"},
		{"a/+/#", "a/ a/b a/b/c", "a"},
		{"+", "a", "/a a/ $SYS"},
		{"+/+", "/a / a/b", "a //"},
		{"+/x", "/x a/x", "$SYS/x"},
		{"#", "a / a/b a$", "$SYS/x $"},
		{"$SYS/#", "$SYS $SYS/x", "SYS/x"},
		{"$share/g/a/+", "a/b", "$share/g/a/b g/a/b"},
		{"$share/g/#", "a", "$SYS/x"},
	} {
		for want, names := range map[bool]string{true: c.matches, false: c.misses} {
			for name := range strings.FieldsSeq(names) {
				if Match(c.filter, []byte(name)) != want {
					t.Errorf("%q on %q: want %v", c.filter, name, want)
				}
			}
		}
	}
}

func TestMatchDoesNotAllocate(t *testing.T) {
	level := strings.Repeat("x", 100)
	filter := "$share/g/" + level + "/+/#"
	name := []byte(level + "/b/c")
	matched := false
	if n := testing.AllocsPerRun(10, func() { matched = Match(filter, name) }); n != 0 || !matched {
		t.Errorf("%v allocations, matched %v", n, matched)
	}
}

var (
	filterGrammar = regexp.MustCompile(`^((\+|[^/+#]*)/)*(\+|#|[^/+#]*)$`)
	shareGrammar  = regexp.MustCompile(`(?s)^\$share/[^/+#]+/(.+)$`)
)

func isString(s string) bool {
	return s != "" && len(s) <= 65535 && utf8.ValidString(s) && !strings.Contains(s, "\x00")
}

// naiveFilter returns the levels of a legal filter, or nil.
func naiveFilter(filter string) []string {
	if !isString(filter) || !filterGrammar.MatchString(filter) {
		return nil
	}
	if parts := shareGrammar.FindStringSubmatch(filter); parts != nil {
		return strings.Split(parts[1], "/")
	} else if strings.HasPrefix(filter, "$share/") {
		return nil
	}
	return strings.Split(filter, "/")
}

func naiveMatch(filter, name []string) bool {
	if strings.HasPrefix(name[0], "$") && (filter[0] == "+" || filter[0] == "#") {
		return false
	}
	if last := len(filter) - 1; filter[last] == "#" {
		filter, name = filter[:last], name[:min(last, len(name))]
	}
	return slices.EqualFunc(filter, name, func(want, level string) bool { return want == "+" || want == level })
}

func compareWithNaive(t *testing.T, filter, name string) {
	levels, legalName := naiveFilter(filter), isString(name) && !strings.ContainsAny(name, "+#")
	if err := CheckFilter(filter); (err == nil) != (levels != nil) {
		t.Fatalf("filter %q: got %v", filter, err)
	}
	if err := CheckName([]byte(name)); (err == nil) != legalName {
		t.Fatalf("name %q: got %v", name, err)
	}
	got := Match(filter, []byte(name))
	if levels != nil && legalName && got != naiveMatch(levels, strings.Split(name, "/")) {
		t.Fatalf("%q on %q: got %v", filter, name, got)
	}
}

// spellings returns every string of up to count pieces.
func spellings(count int, pieces ...string) []string {
	all := []string{""}
	if count > 0 {
		for _, rest := range spellings(count-1, pieces...) {
			for _, piece := range pieces {
				all = append(all, piece+rest)
			}
		}
	}
	return all
}

func TestEveryShortFilterOnEveryShortName(t *testing.T) {
	names := spellings(4, "a", "/", "$")
	for _, filter := range spellings(4, "a", "/", "+", "#", "$", "$share/") {
		if naiveFilter(filter) == nil {
			compareWithNaive(t, filter, filter)
			continue
		}
		for _, name := range names {
			compareWithNaive(t, filter, name)
		}
	}
}

func FuzzMatch(f *testing.F) {
	f.Add("a/+/c/#", "a/b/c")
	f.Add("$share/g/+/é", "$SYS/é")
	f.Add("/+//", "///")
	f.Fuzz(compareWithNaive)
}
