package session_test

import (
	"encoding/json"
	"slices"
	"strings"

	"mqtk/internal/e2e"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

// stateDir is where the shell's sessions are by default.
func stateDir(sh *e2e.Shell) store.Dir { return store.Dir(sh.StateDir()) }

// wantVerdicts wants these verdicts in the history of "plant", oldest first.
func wantVerdicts(sh *e2e.Shell, want ...state.Verdict) {
	sh.T.Helper()
	var shown struct {
		History []struct{ Verdict state.Verdict }
	}
	e2e.Must(sh.T, json.Unmarshal([]byte(sh.Mqtk("session", "show", "plant", "--json").Succeeds().Stdout.String()), &shown))
	var got []state.Verdict
	for _, connection := range shown.History {
		got = append(got, connection.Verdict)
	}
	if !slices.Equal(got, want) {
		sh.T.Fatalf("the verdicts are %v, want %v", got, want)
	}
}

// wholeLines drops a last line that has no end.
func wholeLines(text string) string { return text[:strings.LastIndexByte(text, '\n')+1] }
