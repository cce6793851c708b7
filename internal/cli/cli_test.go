package cli_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
)

// tool is a program with the command "fetch", and the family "cache" that has "show".
type tool struct {
	host, secret string
	verbose      bool
	pairs        []string
	stored       []string // values for --host from a source below the environment

	ran    string
	call   *cli.Call
	stdout strings.Builder
}

func (t *tool) run(line ...string) error {
	host := &cli.Flag{Name: "host", Short: "h", Arg: "HOST", Set: cli.NotEmpty(&t.host), Setting: true, Help: "where"}
	flags := cli.Group{Title: "Flags", Flags: []*cli.Flag{
		host,
		{Name: "secret", Short: "P", Arg: "TEXT", Set: cli.NotEmpty(&t.secret), Secret: true, Help: "hush"},
		{Name: "verbose", Short: "v", Set: cli.Switch(&t.verbose), Help: "more"},
		{Name: "pair", Arg: "KEY VALUE", Set: t.addPair, Words: func([]string) int { return 2 }, Repeats: true, Help: "two words"},
		{Name: "preset", Arg: "HOST", Expand: expandPreset, Help: "a host, and -v"},
	}}
	flags.Load = func(call *cli.Call) error {
		if t.stored != nil {
			call.Add(cli.Assignment{Flag: host, Source: cli.FromProfile, Origin: "host", Values: t.stored, Places: []string{"file:3"}})
		}
		return nil
	}
	note := func(_ context.Context, call *cli.Call) error {
		t.ran = call.Command.Name
		t.call = call
		return nil
	}
	root := &cli.Command{Name: "tool", Version: func() string { return "1.2" }, Commands: []*cli.Command{
		{Name: "fetch", Guesses: []string{"get"}, Args: "[NAME...]", Common: []string{"verbose"}, Groups: []cli.Group{flags}, Run: note},
		{Name: "cache", Commands: []*cli.Command{{Name: "show", Groups: []cli.Group{flags}, Run: note}}},
	}}
	return cli.Run(context.Background(), root, line, &output.Streams{Out: output.Stream{Writer: &t.stdout}})
}

func (t *tool) addPair(value string) error {
	t.pairs = append(t.pairs, strings.ReplaceAll(value, cli.WordSeparator, "="))
	return nil
}

func expandPreset(value string) ([]string, error) {
	return []string{"--host=" + value, "--verbose"}, nil
}

func TestWordsReachTheirCommandAndFlags(t *testing.T) {
	for line, want := range map[string]string{
		"fetch a -h b c":                   `fetch "b" false [] [a c]`,
		"-h fetch fetch":                   `fetch "fetch" false [] []`,
		"cache -v show --host=b":           `show "b" true [] []`,
		"fetch cache -5 -- -v":             `fetch "" false [] [cache -5 -v]`,
		"fetch --pair a -b x --pair -v -h": `fetch "" false [a=-b -v=-h] [x]`,
		"fetch -h a --preset b":            `fetch "b" true [] []`,
		"fetch --preset b -h a -v=false":   `fetch "a" false [] []`,
	} {
		var tool tool
		if err := tool.run(strings.Fields(line)...); err != nil {
			t.Errorf("%s: %v", line, err)
			continue
		}
		got := fmt.Sprintf("%s %q %v %v %v", tool.ran, tool.host, tool.verbose, tool.pairs, tool.call.Args)
		if got != want {
			t.Errorf("%s:\n got %s\nwant %s", line, got, want)
		}
	}
}

func TestTheStrongestSourceWins(t *testing.T) {
	for _, c := range []struct {
		stored, variable, line string
		want                   string
		source                 cli.Source
	}{
		{"file", "", "fetch", "file", cli.FromProfile},
		{"file", "variable", "fetch", "variable", cli.FromEnvironment},
		{"file", "variable", "fetch -h typed", "typed", cli.FromFlag},
		{" ", "", "fetch -h typed", "typed", cli.FromFlag}, // the way around a bad value in a file
	} {
		t.Setenv("MQTK_HOST", c.variable)
		tool := tool{stored: []string{c.stored}}
		if err := tool.run(strings.Fields(c.line)...); err != nil {
			t.Fatalf("%+v: %v", c, err)
		}
		if tool.host != c.want || tool.call.Source("host") != c.source {
			t.Errorf("%+v: got %q from source %d", c, tool.host, tool.call.Source("host"))
		}
	}
}

func TestABadValueFromAFileHasItsPlace(t *testing.T) {
	t.Setenv("MQTK_HOST", "")
	tool := tool{stored: []string{" "}}
	want := `file:3: bad host " ": it is empty`
	if err := tool.run("fetch"); err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestMistakesExit2WithAHint(t *testing.T) {
	for line, want := range map[string]string{
		"fecth":                `unknown command "fecth"; did you mean tool fetch?`,
		"get":                  `unknown command "get"; did you mean tool fetch?`,
		"help fecth":           `unknown command "fecth"; did you mean tool fetch?`,
		"cache shwo -v":        `unknown command "shwo"; did you mean tool cache show?`,
		"cache show x":         `unexpected argument "x"; see tool cache show --help`,
		"fetch --secert=hush":  "unknown flag --secert; did you mean --secret?",
		"fetch -Phush":         "unknown flag -P...; put a space between -P and its value",
		"fetch --pair a":       "--pair needs a value, KEY VALUE; see tool fetch --help",
		"fetch --verbose=very": `bad -v "very": it must be true or false; `,
	} {
		var tool tool
		err := tool.run(strings.Fields(line)...)
		if err == nil {
			t.Errorf("%s: accepted", line)
			continue
		}
		failure := exit.From(err)
		if got := failure.Error() + "; " + failure.Hint; got != want || failure.Code != exit.Usage || tool.ran != "" {
			t.Errorf("%s: code %d\n got %s\nwant %s", line, failure.Code, got, want)
		}
	}
}

func TestRequestsForTextRunNothing(t *testing.T) {
	for line, want := range map[string][]string{
		"":                 {"tool COMMAND [flags]", "fetch", "cache"},
		"--version":        {"tool 1.2"},
		"cache":            {"tool cache COMMAND [flags]"},
		"fetch -h":         {"tool fetch [flags] [NAME...]", "-v, --verbose", "tool fetch --help-all lists all 5 flags."},
		"help cache show":  {"tool cache show [flags]"},
		"fetch --help-all": {"-P, --secret TEXT"},
	} {
		var tool tool
		err := tool.run(strings.Fields(line)...)
		missing := slices.ContainsFunc(want, func(part string) bool { return !strings.Contains(tool.stdout.String(), part) })
		if err != nil || missing || tool.ran != "" {
			t.Errorf("%q: %v, ran %q, and printed\n%s", line, err, tool.ran, &tool.stdout)
		}
	}
}
