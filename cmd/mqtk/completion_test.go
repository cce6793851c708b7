package main

import (
	"os"
	"path/filepath"
	"testing"
)

func TestCompletion(t *testing.T) {
	t.Parallel()
	sh, dir := newShell(t, deadAddr(t)), t.TempDir()
	profiles := filepath.Join(dir, "profiles.yaml")
	must(t, os.WriteFile(profiles, []byte("profiles: {lab: {qos: 1}, live: {state-dir: elsewhere}}"), 0o600))
	sh.env = append(sh.env, "MQTK_CONFIG="+profiles)
	for _, args := range [][]string{{"plant"}, {"press 7"}, {"other"}, {"far", "--profile", "live"}} {
		sh.mqtk(append([]string{"pub", "t", "m", "-q", "1", "--queue", "--session"}, args...)...).exits(0)
	}

	for _, c := range []struct {
		words []string
		want  string
	}{
		{[]string{"inspect", "ke"}, "keepalive\tmeasure when the broker closes a silent client\n"},
		{[]string{"sub", "-q", "1", "--id-p"}, "--id-prefix\tthe client id is this and the process id\n"},
		{[]string{"sub", "--session", "p"}, "plant\npress 7\n"},
		{[]string{"pub", "--session=o"}, "other\n"},
		{[]string{"session", "show", ""}, "other\nplant\npress 7\n"},
		{[]string{"session", "show", "plant", ""}, ""},
		{[]string{"inspect", "session", "--profile", "live", ""}, "far\n"},
		{[]string{"session", "rm", "--state-dir", filepath.Join(dir, "elsewhere"), ""}, "far\n"},
		{[]string{"bench", "--profile", "l"}, "lab\nlive\n"},
		{[]string{"profile", "show", "la"}, "lab\n"},
		{[]string{"sub", "--on-mismatch", ""}, "continue\nfail\nreset\n"},
		{[]string{"pub", "-q", ""}, "0\n1\n2\n"},
		{[]string{"completion", "z"}, "zsh\n"},
		{[]string{"pub", "--cafile", ""}, ""},
		{[]string{"nonsense", "--what", ""}, ""},
	} {
		sh.mqtk(append([]string{"completion", "--candidates", "--"}, c.words...)...).succeeds().stdout.is(c.want)
	}

	parallel(t, "bash", func(t *testing.T) {
		sh := *sh
		sh.t = t
		sh.tool("bash", "-c", `source <(mqtk completion bash); COMP_LINE='mqtk sub -h mqtt://b:1 --session p' COMP_POINT=99 _mqtk; printf '%s\n' "${COMPREPLY[@]}"`).
			succeeds().stdout.is("plant\npress\\ 7\n")
	})
	parallel(t, "zsh", func(t *testing.T) {
		sh := *sh
		sh.t = t
		// The completion system works only in a line editor, so two of its functions are stood in for.
		sh.tool("zsh", "-fc", `compdef() { :; }; _describe() { print -rl -- ${(P)2}; }; source <(mqtk completion zsh); words=(mqtk session show p) CURRENT=4; _mqtk`).
			succeeds().stdout.is("plant\npress 7\n")
	})
	parallel(t, "fish", func(t *testing.T) {
		sh := *sh
		sh.t = t
		sh.tool("fish", "-c", `mqtk completion fish | source; complete -C 'mqtk sub --profile l'`).succeeds().stdout.is("lab\nlive\n")
	})
}
