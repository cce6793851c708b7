package commands_test

import (
	"os"
	"path/filepath"
	"testing"

	"mqtk/internal/e2e"
)

func TestCompletion(t *testing.T) {
	t.Parallel()
	sh := e2e.WithoutBroker(t)
	dir := t.TempDir()
	profiles := filepath.Join(dir, "profiles.yaml")
	e2e.Must(t, os.WriteFile(profiles, []byte("profiles: {lab: {qos: 1}, live: {state-dir: elsewhere}}"), 0o600))
	sh.Env = append(sh.Env, "MQTK_CONFIG="+profiles)
	for _, args := range [][]string{{"plant"}, {"press 7"}, {"other"}, {"far", "--profile", "live"}} {
		sh.Mqtk(append([]string{"pub", "t", "m", "-q", "1", "--queue", "--session"}, args...)...).Exits(0)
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
		sh.Mqtk(append([]string{"completion", "--candidates", "--"}, c.words...)...).Succeeds().Stdout.Is(c.want)
	}

	e2e.Parallel(t, "bash", func(t *testing.T) {
		sh := *sh
		sh.T = t
		sh.Tool("bash", "-c", `source <(mqtk completion bash); COMP_LINE='mqtk sub -h mqtt://b:1 --session p' COMP_POINT=99 _mqtk; printf '%s\n' "${COMPREPLY[@]}"`).
			Succeeds().Stdout.Is("plant\npress\\ 7\n")
	})
	e2e.Parallel(t, "zsh", func(t *testing.T) {
		sh := *sh
		sh.T = t
		// The completion system works only in a line editor, so two of its functions are stood in for.
		sh.Tool("zsh", "-fc", `compdef() { :; }; _describe() { print -rl -- ${(P)2}; }; source <(mqtk completion zsh); words=(mqtk session show p) CURRENT=4; _mqtk`).
			Succeeds().Stdout.Is("plant\npress 7\n")
	})
	e2e.Parallel(t, "fish", func(t *testing.T) {
		sh := *sh
		sh.T = t
		sh.Tool("fish", "-c", `mqtk completion fish | source; complete -C 'mqtk sub --profile l'`).Succeeds().Stdout.Is("lab\nlive\n")
		for _, flag := range []string{"--credentials", "--baseline"} {
			sh.Tool("fish", "-c", `mqtk completion fish | source; complete -C 'mqtk bench `+flag+` prof'`).InDirectory(dir).
				Succeeds().Stdout.Is("profiles.yaml\n")
		}
	})
}
