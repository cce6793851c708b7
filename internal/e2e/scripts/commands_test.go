package scripts_test

import (
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"mqtk/internal/e2e"
)

// commands are what a script may use beside those of testscript.
var commands = map[string]func(ts *testscript.TestScript, negated bool, args []string){
	"mqtk":    scriptMqtk,
	"exits":   scriptExits,
	"bytes":   scriptBytes,
	"await":   scriptAwait,
	"replace": scriptReplace,
}

// scriptMqtk is "mqtk ARG...", short for "exec mqtk ARG...". Only exec can run a program in the background.
func scriptMqtk(ts *testscript.TestScript, negated bool, args []string) {
	code := exitCode(ts, "mqtk", args)
	if negated && code == 0 {
		ts.Fatalf("unexpected command success")
	}
	if !negated && code != 0 {
		ts.Fatalf("exit code %d, want 0", code)
	}
}

// scriptExits is "exits CODE PROGRAM ARG...", an exec that wants exactly that exit code.
func scriptExits(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) < 2 {
		ts.Fatalf("usage: exits CODE PROGRAM ARG...")
	}
	if code := exitCode(ts, args[1], args[2:]); strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

func exitCode(ts *testscript.TestScript, program string, args []string) int {
	err := ts.Exec(program, args...)
	if exited, ok := errors.AsType[*exec.ExitError](err); ok {
		return exited.ExitCode()
	}
	ts.Check(err)
	return 0
}

// scriptBytes is "bytes FILE TEXT", which writes what an archive cannot hold. TEXT has Go's escapes.
func scriptBytes(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) != 2 {
		ts.Fatalf("usage: bytes FILE TEXT")
	}
	var content []byte
	for rest := args[1]; rest != ""; {
		char, multibyte, tail, err := strconv.UnquoteChar(rest, 0)
		ts.Check(err)
		if multibyte {
			content = append(content, string(char)...)
		} else {
			content = append(content, byte(char))
		}
		rest = tail
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), content, 0o600))
}

// scriptAwait is "await PATTERN PROGRAM ARG...", which runs the program until its stdout matches.
func scriptAwait(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) < 2 {
		ts.Fatalf("usage: await PATTERN PROGRAM ARG...")
	}
	pattern := regexp.MustCompile(args[0])
	for start := time.Now(); time.Since(start) < e2e.WaitLimit; {
		ts.Check(ts.Exec(args[1], args[2:]...))
		if pattern.MatchString(ts.ReadFile("stdout")) {
			return
		}
	}
	ts.Fatalf("no match for %s within %v", pattern, e2e.WaitLimit)
}

// scriptReplace is "replace FILE OLD NEW".
func scriptReplace(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) != 3 {
		ts.Fatalf("usage: replace FILE OLD NEW")
	}
	replaced := strings.ReplaceAll(ts.ReadFile(args[0]), args[1], args[2])
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(replaced), 0o600))
}
