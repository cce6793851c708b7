package compat_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
)

// keepsEveryValue compares the values that a command line prints, if their paths match the pattern.
func keepsEveryValue(t *testing.T, sh *e2e.Shell, name, line, pathPattern string) {
	t.Helper()
	output := mqtk(sh, line).Exits(exit.OK).Stdout.String()
	output = strings.NewReplacer(sh.Home, "~", brokerOf(sh), "SANDBOX").Replace(output)
	path := regexp.MustCompile(`\A\$` + pathPattern)
	values := slices.DeleteFunc(valuesOf(t, output), func(value string) bool { return !path.MatchString(value) })
	keepsEveryLine(t, "values/"+name+".txt", values)
}

const everyPath = ""

var recordedBroker = regexp.MustCompile(`mqtt://127\.0\.0\.1:\d{5}`)

func brokerOf(sh *e2e.Shell) string {
	const variable = "MQTK_HOST="
	index := slices.IndexFunc(sh.Env, func(entry string) bool { return strings.HasPrefix(entry, variable) })
	return strings.TrimPrefix(sh.Env[index], variable)
}

// installSession copies a recorded file, with the shell's broker in place of the one that is long gone.
// A session refuses any other broker than its own. The bytes are patched, so that no mqtk has rewritten the file before the test.
func installSession(t *testing.T, sh *e2e.Shell, fixture, name string) {
	t.Helper()
	content := e2e.ReadFile(t, "testdata/files/"+fixture)
	patched := recordedBroker.ReplaceAllLiteralString(content, brokerOf(sh))
	if len(patched) != len(content) {
		t.Fatalf("%s is not as long as the address in %s", brokerOf(sh), fixture)
	}
	sh.WriteFile(name, patched)
}

// resumesWhole wants the recorded session to subscribe again, and to deliver its outbox in order.
func resumesWhole(t *testing.T, sh *e2e.Shell) {
	t.Helper()
	mqtk(sh, "sub -c -i watcher -q 2 -t outbox/# -E").Succeeds()
	mqtk(sh, "session flush plant").Exits(exit.OK)
	mqtk(sh, "sub -c -i watcher -C 3 -F %t,%q,%C,%x").Succeeds().
		Stdout.Is("outbox/text,1,,6f6e65\noutbox/typed,2,application/json,7b7d\noutbox/binary,1,,00ff\n")

	mqtk(sh, "sub --session plant -E").Exits(exit.OK)
	mqtk(sh, "pub line/7 running -q 1").Succeeds()
	mqtk(sh, "pub alarms hot -q 1").Succeeds()
	mqtk(sh, "sub --session plant -C 2 -v").Exits(exit.OK).Stdout.Is("line/7 running\nalarms hot\n")
}

func TestSessionFileOpensWhole(t *testing.T) {
	t.Parallel()
	sh := onSandbox(t)
	installSession(t, sh, "plant.db", "state/mqtk/sessions/plant.db")
	keepsEveryValue(t, sh, "session-show", "session show plant --json", everyPath)
	keepsEveryValue(t, sh, "session-export", "session export plant", everyPath)
	resumesWhole(t, sh)
}

func TestSessionExportImportsWhole(t *testing.T) {
	t.Parallel()
	sh := onSandbox(t)
	installSession(t, sh, "plant.json", "plant.json")
	mqtk(sh, "session import plant.json").Exits(exit.OK)
	keepsEveryValue(t, sh, "session-import", "session export plant", everyPath)
	resumesWhole(t, sh)
}

func TestProfilesOpenWhole(t *testing.T) {
	t.Parallel()
	sh := onSandbox(t)
	keepsEveryValue(t, sh, "profile-list", "profile list --config profiles.yaml --json", everyPath)
	keepsEveryValue(t, sh, "profile-keys", "profile list --config every-key.yaml --json", everyPath)
	keepsEveryValue(t, sh, "profile-default", "profile show --config profiles.yaml --json", everyPath)
	keepsEveryValue(t, sh, "profile-show", "profile show plant-watch --config profiles.yaml --json", everyPath)
}

func TestScenariosRunAsBefore(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"counted", "staged"} {
		e2e.Parallel(t, name, func(t *testing.T) {
			const untimed = `\.(mode|settings|connected|sent|acked|expected|received|lost|duplicated)\b`
			keepsEveryValue(t, onSandbox(t), "scenario-"+name, "bench run "+name+".yaml --json", untimed)
		})
	}
}

func TestBenchResultsOpenAndMerge(t *testing.T) {
	t.Parallel()
	sh := onSandbox(t)
	for name, files := range map[string]string{
		"whole":  "whole.json",
		"shards": "shard-1.json shard-2.json",
		"halves": "half-pub.json half-sub.json",
	} {
		keepsEveryValue(t, sh, "bench-"+name, "bench report --max-loss 0 --json "+files, everyPath)
		mqtk(sh, "bench report --min-rate 1M "+files).Exits(exit.CheckFailed)
	}
}
