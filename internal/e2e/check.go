package e2e

import (
	"encoding/json"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"
)

// WaitLimit bounds every wait. Only a failing test uses it up.
const WaitLimit = 2 * time.Minute

// Between wants a number from least to most.
func Between[N int | int64 | float64](t *testing.T, what string, got, least, most N) {
	t.Helper()
	if got < least || got > most {
		t.Errorf("%s is %v, want %v to %v", what, got, least, most)
	}
}

// Equal wants two values to be deeply equal, and shows them as JSON if they are not.
func Equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		gotText, _ := json.Marshal(got)
		wantText, _ := json.Marshal(want)
		t.Errorf("%s is %s, want %s", what, gotText, wantText)
	}
}

// Must ends the test on an error.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// ReadFile returns the content of a file that must exist.
func ReadFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	Must(t, err)
	return string(content)
}

// Eventually polls for a condition that has no event to wait for.
func Eventually(t *testing.T, what string, met func() bool) {
	t.Helper()
	for start := time.Now(); !met(); time.Sleep(200 * time.Microsecond) {
		if time.Since(start) > WaitLimit {
			t.Fatalf("waited %v in vain until %s", WaitLimit, what)
		}
	}
}

// SameText wants exactly this text, and names the first line that differs.
func SameText(t *testing.T, name, got, want string) {
	t.Helper()
	if got == want {
		return
	}
	same := 0
	for same < min(len(got), len(want)) && got[same] == want[same] {
		same++
	}
	from := max(strings.LastIndexByte(got[:same], '\n')+1, same-40)
	t.Fatalf("%s differs in line %d:\n got %.120q (%d bytes in all)\nwant %.120q (%d bytes in all)",
		name, strings.Count(got[:same], "\n")+1, got[from:], len(got), want[from:], len(want))
}
