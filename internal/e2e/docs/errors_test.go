//go:build unix

package docs_test

import (
	"go/scanner"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
)

const errorsPage = "docs/diagnosis/errors.md"

var (
	// errorRow captures the message and the exit code of a row of the page.
	errorRow = regexp.MustCompile("^\\| `([^`]+)` \\| ([^|]+) \\|")
	// messageJoint is where a message is put together from several strings.
	messageJoint = regexp.MustCompile(`\.\.\.|[:;] `)
	formatVerb   = regexp.MustCompile(`%[-+#\d.]*[a-zA-Z]`)
)

func TestErrorsPageQuotesTheSource(t *testing.T) {
	t.Parallel()
	phrases := phrasesOfSource(t)
	rows := 0
	for line := range strings.Lines(e2e.ReadFile(t, filepath.Join(projectRoot, errorsPage))) {
		if !strings.HasPrefix(line, "| ") || strings.HasPrefix(line, "| Message |") || strings.HasPrefix(line, "| --- |") {
			continue
		}
		row := errorRow.FindStringSubmatch(line)
		if row == nil {
			t.Errorf("%s has a row without a quoted message and an exit code: %s", errorsPage, line)
			continue
		}

		rows++
		message, code := row[1], row[2]
		if part := phrases.missingPart(message); part != "" {
			t.Errorf("%s quotes %q, but the source lacks %q", errorsPage, message, part)
		}
		if code != "warning" && !isExitCode(strings.TrimPrefix(code, "warning, or ")) {
			t.Errorf("%s gives %q the unknown exit code %q", errorsPage, message, code)
		}
	}
	if rows < 50 {
		t.Errorf("only %d messages were found in %s", rows, errorsPage)
	}
}

func TestRewordedMessageIsNoticed(t *testing.T) {
	phrases := phrasesOf([]string{"the broker refused the %s %q: %s", "publish to", "Not authorized"})
	for message, want := range map[string]string{
		"the broker refused the publish to ...: Not authorized": "",
		"the broker refused the publish to ...: Not allowed":    "Not allowed",
		"the broker rejected the publish to ...":                "the broker rejected the publish to",
	} {
		if got := phrases.missingPart(message); got != want {
			t.Errorf("%q lacks %q, want %q", message, got, want)
		}
	}
}

func isExitCode(text string) bool {
	return slices.ContainsFunc(exit.Meanings(), func(m exit.Meaning) bool { return strconv.Itoa(int(m.Code)) == text })
}

// phraseList is the fixed text of strings: what stands between their format verbs.
type phraseList []string

func phrasesOf(texts []string) phraseList {
	var phrases phraseList
	for _, text := range texts {
		for _, phrase := range formatVerb.Split(text, -1) {
			phrases = append(phrases, trimPunctuation(phrase))
		}
	}
	return phrases
}

func trimPunctuation(text string) string { return strings.Trim(text, " ,:;") }

// missingPart returns the first part of a message that no string has, or "".
func (phrases phraseList) missingPart(message string) string {
	for _, part := range messageJoint.Split(message, -1) {
		part = trimPunctuation(part)
		inOne := slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(phrase, part) })
		if !inOne && !phrases.joinTo(part) {
			return part
		}
	}
	return ""
}

// joinTo reports whether text is one whole phrase followed by another.
func (phrases phraseList) joinTo(text string) bool {
	return slices.ContainsFunc(phrases, func(first string) bool {
		rest, found := strings.CutPrefix(text, first+" ")
		return found && slices.Contains(phrases, rest)
	})
}

// phrasesOfSource leaves out tests and their tools, which may still have a message that mqtk has lost.
func phrasesOfSource(t *testing.T) phraseList {
	t.Helper()
	texts := []string{syscall.ECONNREFUSED.Error(), syscall.EADDRINUSE.Error()} // mqtk passes these on
	skipped := []string{".git", "internal/e2e", "internal/mqtttest", "internal/tools"}
	err := fs.WalkDir(os.DirFS(projectRoot), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains(skipped, path):
			return fs.SkipDir
		case strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go"):
			texts = append(texts, stringLiterals(e2e.ReadFile(t, filepath.Join(projectRoot, path)))...)
		}
		return nil
	})
	e2e.Must(t, err)
	return phrasesOf(texts)
}

func stringLiterals(source string) []string {
	var tokens scanner.Scanner
	tokens.Init(token.NewFileSet().AddFile("", -1, len(source)), []byte(source), nil, 0)
	var literals []string
	for {
		_, kind, text := tokens.Scan()
		if kind == token.EOF {
			return literals
		}
		if literal, err := strconv.Unquote(text); kind == token.STRING && err == nil {
			literals = append(literals, literal)
		}
	}
}
