package e2e

import (
	"fmt"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"
)

// Transcript is what a process has written to one of its streams so far.
type Transcript struct {
	t        *testing.T
	name     string
	complete <-chan struct{}
	grew     chan struct{}
	awaited  int // where the last match of Await ended

	mu   sync.Mutex
	text strings.Builder
}

// NewTranscript returns an empty transcript. complete is closed when no more can come, and may be nil.
func NewTranscript(t *testing.T, name string, complete <-chan struct{}) *Transcript {
	return &Transcript{t: t, name: name, complete: complete, grew: make(chan struct{}, 1)}
}

func (tr *Transcript) Write(b []byte) (int, error) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	select {
	case tr.grew <- struct{}{}:
	default:
	}
	return tr.text.Write(b)
}

func (tr *Transcript) String() string {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.text.String()
}

// Await waits for a match after the previous one, and returns it with its
// groups. ^ and $ match at each line.
func (tr *Transcript) Await(pattern string) []string {
	tr.t.Helper()
	re := regexp.MustCompile("(?m)" + pattern)
	giveUp := time.After(WaitLimit)
	last := false
	for {
		rest := tr.String()[tr.awaited:]
		if at := re.FindStringIndex(rest); at != nil {
			tr.awaited += at[1]
			return re.FindStringSubmatch(rest)
		}
		if last {
			tr.t.Fatalf("%s has no match for %#q", tr.name, pattern)
		}
		select {
		case <-tr.grew:
		case <-tr.complete:
			last = true
		case <-giveUp:
			last = true
		}
	}
}

// Is wants exactly this text, and names the first line that differs.
func (tr *Transcript) Is(want string) {
	tr.t.Helper()
	SameText(tr.t, tr.name, tr.String(), want)
}

func (tr *Transcript) tail() string {
	text := tr.String()
	if text == "" {
		return ""
	}
	return fmt.Sprintf("[%s]\n%s\n", tr.name, strings.TrimSuffix(text[max(0, len(text)-2000):], "\n"))
}
