package yamlfile

import (
	"regexp"
	"sort"
	"strconv"
	"strings"
	"unicode/utf8"

	"mqtk/internal/exit"
)

const (
	braceHint = "put a value that has { or [ in quotes, as in '{client}/temp'"
	hashHint  = "# starts a comment; put a value that starts with it in quotes, as in '#'"
	colonHint = "write key: value, with a space after the colon"
)

func quoteHint(trait string) string { return "put a value that " + trait + " in quotes" }

// syntaxError explains text that does not parse. The parser names the line where
// the enclosing block began, or none, so this finds the first line at which the
// same fault appears.
func (s *source) syntaxError() *exit.Error {
	fault := func(text string) string {
		// With an empty first line, the parser's message does not depend on where the text ends.
		if _, err := parseDocuments("\n" + text); err != nil {
			return err.Error()
		}
		return ""
	}
	var ends []int
	end := 0
	for line := range strings.Lines(s.text) {
		end += len(line)
		ends = append(ends, end)
		if !utf8.ValidString(line) {
			return s.errorf(len(ends), "the text is not UTF-8").WithHint("save the file as UTF-8")
		}
	}
	whole := fault(s.text)
	number := 1 + sort.Search(len(ends)-1, func(i int) bool { return fault(s.text[:ends[i]]) == whole })

	// Only the messages about anchors quote the file; the others are fixed words.
	parts := regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)`).FindStringSubmatch(whole)
	problem := parts[2]
	// A comment that swallows a closing bracket does its harm only on a later line.
	if opened, _ := strconv.Atoi(parts[1]); strings.Contains(problem, "expected ','") &&
		regexp.MustCompile(`[\[,:]\s*#.*[\]}]`).MatchString(s.line(opened)) {
		number = opened
	}
	if strings.Contains(problem, "anchor") {
		return s.errorf(number, "an alias (*) names no anchor (&) above it").WithHint(quoteHint("starts with *"))
	}
	return s.errorf(number, "not valid YAML: %s", problem).WithHint(syntaxHint(problem, s.line(number)))
}

func syntaxHint(problem, line string) string {
	switch {
	case strings.Contains(problem, "escape"), strings.Contains(problem, "hexdecimal"):
		return `use single quotes around a value that has \`
	case strings.Contains(problem, "end of stream"):
		return "close the quote"
	case strings.Contains(problem, "control characters"):
		return "save the file as plain text"
	}
	// What is properly quoted cannot be the slip.
	line = regexp.MustCompile(`'[^']*'|"[^"]*"`).ReplaceAllString(line, "''")
	for _, slip := range []struct{ pattern, hint string }{
		{`^[ -]*\t`, "indent with spaces, not tabs"},
		{`\x{A0}`, "replace the no-break spaces with plain ones"},
		{"^```", "remove the lines of ```"},
		{`[\[,]\s*#|[{\[].*:\s+#`, hashHint},
		{`(^|[\s\[,])\*`, quoteHint("starts with *")},
		{"(: |- |[\\[,])\\s*[@`%&!|>]", quoteHint("starts with one of @ ` % & ! | >")},
		{`\{[^}]*$|\[[^\]]*$`, "close the bracket, or else " + braceHint},
		{`\{[^\s{}]*\}|[}\]][^\s,}\]]`, braceHint},
		{`^[ -]*[\w-]+(:\S|[^:]*$)`, colonHint},
		{`^[^{]*: .*:( |$)`, quoteHint("has a colon")},
	} {
		if regexp.MustCompile(slip.pattern).MatchString(line) {
			return slip.hint
		}
	}
	return "check the indentation, quotes and commas, here and on the line above"
}
