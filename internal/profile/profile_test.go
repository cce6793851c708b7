package profile_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/profile"
)

// load runs a command with a config file of that content, and describes what its flags were set to, or its failure.
func load(t *testing.T, config, line string) string {
	t.Helper()
	dir := t.TempDir()
	path := filepath.Join(dir, "config.yaml")
	if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("MQTK_CONFIG", path)
	t.Setenv("MQTK_PROFILE", "")

	var set []string
	flag := func(f cli.Flag) *cli.Flag {
		f.Arg = "VALUE"
		f.Set = func(value string) error {
			set = append(set, f.Name+"="+value)
			return nil
		}
		return &f
	}
	command := &cli.Command{Name: "tool", Run: func(context.Context, *cli.Call) error { return nil }}
	command.Groups = []cli.Group{new(profile.Flags).Group(), {Flags: []*cli.Flag{
		flag(cli.Flag{Name: "place", Short: "p", Alias: "where", Setting: true}),
		flag(cli.Flag{Name: "tag", Setting: true, Repeats: true}),
		flag(cli.Flag{Name: "peers", Setting: true, CommaList: true}),
		flag(cli.Flag{Name: "list-file", Setting: true, Path: true}),
		flag(cli.Flag{Name: "seat", Setting: true, TypedProfileOnly: true}),
		flag(cli.Flag{Name: "once"}),
	}}}

	result := ""
	if err := cli.Run(t.Context(), command, strings.Fields(line), &output.Streams{}); err != nil {
		failure := exit.From(err)
		result = fmt.Sprintf("%d %v; %s", failure.Code, failure, failure.Hint)
	}
	result += strings.Join(set, " ")
	return filepath.ToSlash(strings.ReplaceAll(result, dir, "DIR"))
}

func TestWhichProfileIsUsed(t *testing.T) {
	const config = "default: home\nprofiles:\n  home: {place: h, seat: 1}\n  work: {where: w}\n"
	for line, want := range map[string]string{
		"":               "place=h",
		"--profile home": "place=h seat=1",
		"--profile work": "place=w",
		"--profile=":     "",
		"-p typed":       "place=typed",
		"--profile wark": `2 no profile "wark" in DIR/config.yaml; the file has home and work; did you mean work?`,
	} {
		if got := load(t, config, line); got != want {
			t.Errorf("%q:\n got %s\nwant %s", line, got, want)
		}
	}
}

func TestKeysAndValues(t *testing.T) {
	for entry, want := range map[string]string{
		"place: 007":           "place=007",
		"tag: [a, b]":          "tag=a tag=b",
		"peers: [a, b]":        "peers=a,b",
		"list-file: sub/names": "list-file=DIR/sub/names",
		"list-file: '-'":       "list-file=-",
		"p: x":                 "2 DIR/config.yaml:3: a key is a flag's long name, without dashes; write place for p",
		"once: x":              "2 DIR/config.yaml:3: --once is a flag for one run, and a profile cannot set it; give it on the command line",
		"place: a, where: b":   "2 DIR/config.yaml:3: where and place, on line 3, are the same setting; ",
	} {
		if got := load(t, "default: p\nprofiles:\n  p: {"+entry+"}\n", ""); got != want {
			t.Errorf("%s:\n got %s\nwant %s", entry, got, want)
		}
	}
}

func TestAFaultInAnUnusedProfileIsReported(t *testing.T) {
	got := load(t, "profiles:\n  good: {place: a}\n  bad: {plcae: b}\n", "--profile good")
	if !strings.HasPrefix(got, "2 DIR/config.yaml:3: ") || !strings.Contains(got, "plcae") {
		t.Errorf("got %s", got)
	}
}
