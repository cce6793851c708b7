//go:build linux

package main

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
)

func wantError(t *testing.T, name string, err error, want string) {
	t.Helper()
	got := ""
	if err != nil {
		got = err.Error()
	}
	if got != want {
		t.Errorf("%s: got %q, want %q", name, got, want)
	}
}

func lines(serials ...int) string {
	var text []byte
	for _, serial := range serials {
		text = appendLine(text, serial)
	}
	return string(text)
}

func TestCheckLines(t *testing.T) {
	for name, c := range map[string]struct{ file, want string }{
		"sound":            {lines(1, 2, 3, 4), ""},
		"empty":            {"", "4 lost, first message 1"},
		"lost":             {lines(1, 3, 4), "1 lost, first message 2"},
		"last lost":        {lines(1, 2, 3), "1 lost, first message 4"},
		"repeated":         {lines(1, 2, 3, 2, 3, 4), "2 repeated, first message 2"},
		"last repeated":    {lines(1, 2, 3, 4, 4), "1 repeated, first message 4"},
		"one for another":  {lines(1, 2, 2, 4), "1 lost, first message 3\n1 repeated, first message 2"},
		"reordered":        {lines(1, 3, 2, 4), "1 reordered, first message 2"},
		"torn and ended":   {lines(1) + lines(2)[:20] + "\n" + lines(2, 3, 4), "1 torn, first line 2"},
		"two halves":       {lines(1) + lines(2)[:20] + lines(3)[20:] + lines(2, 3, 4), "1 torn, first line 2"},
		"torn at the end":  {lines(1, 2, 3, 4) + "00", "1 torn, first line 5"},
		"no final newline": {strings.TrimSuffix(lines(1, 2, 3, 4), "\n"), "1 lost, first message 4\n1 torn, first line 4"},
		"blank line":       {lines(1, 2) + "\n" + lines(3, 4), "1 torn, first line 3"},
		"never sent":       {lines(1, 2, 3, 4, 5), "message 5 is beyond the last, 4"},
	} {
		wantError(t, name, checkLines(strings.NewReader(c.file), 4), c.want)
	}
}

func series(first, growth int) []int {
	samples := make([]int, leastLifeFaults)
	for i := range samples {
		samples[i] = first + i*growth
	}
	return samples
}

func TestGrowthFails(t *testing.T) {
	for name, c := range map[string]struct {
		change func(sd *side, l *life)
		want   string
	}{
		"flat":           {func(*side, *life) {}, ""},
		"a passing peak": {func(_ *side, l *life) { l.memoryKiB[10], l.descriptors[11] = 90_000, 50 }, ""},
		"memory":         {func(_ *side, l *life) { l.memoryKiB = series(10_000, 1000) }, "sub's resident KiB grew from 13000 to 20000"},
		"descriptors":    {func(_ *side, l *life) { l.descriptors = series(10, 1) }, "sub's descriptors grew from 13 to 20"},
		"goroutines":     {func(_ *side, l *life) { l.goroutines = series(6, 1) }, "sub's goroutines grew from 9 to 16"},
		"no list":        {func(_ *side, l *life) { l.goroutines = series(0, 0) }, "sub did not list its goroutines under " + listGoroutinesEnv},
		"session":        {func(sd *side, _ *life) { sd.sessionPeak = 11 * mib }, "sub's session files grew to 11264 KiB"},
	} {
		sd := &side{name: "sub", sessionPeak: 4 * mib, lives: []life{
			{name: "sub", lasted: warmLife, memoryKiB: series(10_000, 0), descriptors: series(10, 0), goroutines: series(6, 0)},
		}}
		c.change(sd, &sd.lives[0])
		wantError(t, name, sd.report(io.Discard), c.want)
	}
}

const leakEnv = "SOAK_TEST_LEAKS"

// leak holds on to memory, a file and a goroutine for each line of stdin, and answers the line.
func leak(t *testing.T) {
	for asked := bufio.NewScanner(os.Stdin); asked.Scan(); fmt.Println() {
		file, err := os.Open(os.DevNull)
		wantError(t, "opening", err, "")
		memory := strings.Repeat("x", 4*mib)
		go func() {
			<-t.Context().Done()
			runtime.KeepAlive(memory)
			file.Close()
		}()
	}
}

func TestRealLeaksAreMeasured(t *testing.T) {
	if os.Getenv(leakEnv) != "" {
		leak(t)
		return
	}
	t.Parallel()
	counted := &goroutineCounter{rest: io.Discard}
	leaker := exec.CommandContext(t.Context(), os.Args[0], "-test.run="+t.Name())
	leaker.Env = []string{leakEnv + "=1", listGoroutinesEnv}
	leaker.Stderr = counted
	ask, err := leaker.StdinPipe()
	wantError(t, "stdin", err, "")
	answers, err := leaker.StdoutPipe()
	wantError(t, "stdout", err, "")
	if err := leaker.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = leaker.Wait() })

	l := life{name: "test"}
	for range leastLifeFaults {
		fmt.Fprintln(ask)
		if _, err := answers.Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
		wantError(t, "sampling", l.sample(leaker.Process.Pid), "")
		// The list that is under way may be older than the leak.
		next := len(counted.samples()) + 1
		wantError(t, "waiting", poll(t.Context(), func() bool { return len(counted.samples()) > next }), "")
		l.goroutines = append(l.goroutines, counted.samples()[next])
	}
	err = l.report(io.Discard)
	for _, resource := range []string{"resident KiB", "descriptors", "goroutines"} {
		if err == nil || !strings.Contains(err.Error(), resource+" grew") {
			t.Errorf("the leak of %s was missed: %v", resource, err)
		}
	}
}

func TestCounterCountsLiveGoroutinesAndKeepsOtherLines(t *testing.T) {
	const list = "SCHED 0ms: gomaxprocs=2\n  P0: status=0\n  M1: p=nil\n  G1: status=4(select)\n  G2: status=4(GC worker (idle))\n  G3: status=6()\n"
	var rest strings.Builder
	c := &goroutineCounter{rest: &rest}
	for _, b := range []byte(list + "mqtk: warning\n" + list + "  G4: status=2()\n" + list) {
		_, err := c.Write([]byte{b})
		wantError(t, "writing", err, "")
	}
	if got := fmt.Sprint(c.samples(), rest.String()); got != "[1 2]mqtk: warning\n" {
		t.Errorf("got %q", got)
	}
}
