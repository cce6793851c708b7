package compat_test

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/e2e"
)

// In flags.txt, a command's name starts a paragraph. Each further line is the spellings of a flag, and VALUE if it takes one.
const valueMark = "VALUE"

var (
	flagInHelp       = regexp.MustCompile(`(?m)^(?:  (-\w), |      )(--[\w-]+)(?:, (--[\w-]+))?( \S)?`)
	commandsInHelp   = regexp.MustCompile(`(?s)\nCommands\n(.*?)(\n\n|\z)`)
	subcommandInList = regexp.MustCompile(`(?m)^  (\w+)`)
)

// sampleValues are for the flags whose value is looked at even on a line that asks for help.
var sampleValues = map[string][]string{
	"--options-file": {os.DevNull},
	"--url":          {"mqtt://127.0.0.1"},
	"--property":     {"connect", "user-property", "key", "value"},
}

// flagsOf returns the flags that a command's full help lists, in the form of flags.txt.
func flagsOf(help string) []string {
	var flags []string
	for _, match := range flagInHelp.FindAllStringSubmatch(help, -1) {
		words := slices.Clone(match[1:4])
		if recording() && match[2] == "--password" {
			words = append(words, "--pw") // the release has this alias only in its man pages
		}
		if match[4] != "" {
			words = append(words, valueMark)
		}
		flags = append(flags, strings.Join(strings.Fields(strings.Join(words, " ")), " "))
	}
	return flags
}

func fullHelp(sh *e2e.Shell, command string) string {
	return mqtk(sh, strings.TrimPrefix(command, "mqtk")+" --help-all").Succeeds().Stdout.String()
}

// describeTree returns the paragraphs of flags.txt for a command and those below it.
func describeTree(sh *e2e.Shell, command string) []string {
	help := fullHelp(sh, command)
	paragraphs := []string{strings.Join(append([]string{command}, flagsOf(help)...), "\n")}
	for _, sub := range subcommandInList.FindAllStringSubmatch(commandsInHelp.FindString(help), -1) {
		paragraphs = append(paragraphs, describeTree(sh, command+" "+sub[1])...)
	}
	return paragraphs
}

// useOf returns a use of each spelling of a flag.
func useOf(flag string) []string {
	flag, takesValue := strings.CutSuffix(flag, " "+valueMark)
	spellings := strings.Fields(flag)
	var value []string
	if takesValue {
		value = []string{"1"}
	}
	for _, spelling := range spellings {
		if sample, found := sampleValues[spelling]; found {
			value = sample
		}
	}

	var args []string
	for _, spelling := range spellings {
		args = slices.Concat(args, []string{spelling}, value)
	}
	return args
}

// isCoveredBy reports whether a flag of today has all the spellings of an old one, and takes a value if that did.
func isCoveredBy(old, current string) bool {
	if strings.HasSuffix(old, valueMark) != strings.HasSuffix(current, valueMark) {
		return false
	}
	isMissing := func(spelling string) bool { return !slices.Contains(strings.Fields(current), spelling) }
	return !slices.ContainsFunc(strings.Fields(old), isMissing)
}

func TestEveryCommandAndFlagIsStillAccepted(t *testing.T) {
	t.Parallel()
	if recording() {
		paragraphs := describeTree(underTest(e2e.WithoutBroker(t)), "mqtk")
		writeFixture(t, "flags.txt", strings.Join(paragraphs, "\n\n")+"\n")
	}

	for paragraph := range strings.SplitSeq(strings.TrimSpace(e2e.ReadFile(t, "testdata/flags.txt")), "\n\n") {
		lines := strings.Split(paragraph, "\n")
		command := lines[0]
		t.Run(command, func(t *testing.T) {
			sh := underTest(e2e.WithoutBroker(t))
			current := flagsOf(fullHelp(sh, command))
			args := strings.Fields(command)[1:]
			for _, old := range lines[1:] {
				if !slices.ContainsFunc(current, func(flag string) bool { return isCoveredBy(old, flag) }) {
					t.Errorf("the help no longer has: %s", old)
				}
				args = append(args, useOf(old)...)
			}

			// --help is reached only if every flag before it is known, and then nothing runs.
			sh.Mqtk(append(args, "--help")...).Succeeds().Stdout.Await(`\A` + command + `: `)
		})
	}
}
