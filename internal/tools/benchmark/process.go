package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	// meterEnv makes this program the meter of one client, and names the file for its usage.
	meterEnv = "BENCHMARK_USAGE_FILE"
	runLimit = 5 * time.Minute
)

// usage is what one process took.
type usage struct {
	Elapsed time.Duration
	PeakRSS memory
}

// memory is a peak resident size.
type memory struct {
	Bytes  int64 // 0 when it is not known
	AtMost bool  // the true figure may be lower
}

func (m memory) String() string {
	if m.Bytes == 0 {
		return "-"
	}
	size := fmt.Sprintf("%.1f MB", float64(m.Bytes)/megabyte)
	if m.AtMost {
		return "<= " + size
	}
	return size
}

// trial is a client's command line, and the number of messages that it must move.
type trial struct {
	ctx      context.Context
	dir      string // for scratch files
	command  []string
	messages int
}

func (t trial) file() string { return filepath.Join(t.dir, "output") }

// run starts the client through a second copy of this program, the meter. A
// child's peak memory starts at its parent's, and the meter's stays small.
func (t trial) run(port int, stdin io.Reader, stdout io.Writer) (u usage, err error) {
	self, err := os.Executable()
	if err != nil {
		return u, err
	}
	home, err := os.MkdirTemp(t.dir, "run-")
	if err != nil {
		return u, err
	}
	defer os.RemoveAll(home)
	usageFile := filepath.Join(home, "usage.json")

	cmd := exec.CommandContext(t.ctx, self, t.command[0])
	fill := strings.NewReplacer("{port}", strconv.Itoa(port), "{n}", strconv.Itoa(t.messages), "{file}", t.file())
	for _, arg := range t.command[1:] {
		cmd.Args = append(cmd.Args, fill.Replace(arg))
	}
	if slices.Contains(t.command, "|") {
		cmd.Args = []string{self, "sh", "-c", strings.Join(cmd.Args[1:], " ")}
	}

	// The user's own settings must reach neither client.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "MQTK_") })
	cmd.Env = append(cmd.Env, "XDG_CONFIG_HOME="+home, "XDG_STATE_HOME="+home, meterEnv+"="+usageFile)
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }

	var stderr bytes.Buffer
	cmd.Dir = home
	cmd.Stdin = stdin
	cmd.Stdout = stdout
	cmd.Stderr = &stderr
	if err := cmd.Run(); err != nil {
		if message := strings.TrimSpace(stderr.String()); message != "" {
			return u, errors.New(strings.ReplaceAll(message, "\n", "; "))
		}
		return u, err
	}

	report, err := os.ReadFile(usageFile)
	if err != nil {
		return u, err
	}
	err = json.Unmarshal(report, &u)
	return u, err
}

// meter runs the command on this process's own streams, and writes its usage to a file.
func meter(ctx context.Context, command []string, usageFile string) error {
	ctx, cancel := context.WithTimeoutCause(ctx, runLimit, fmt.Errorf("not finished after %v", runLimit))
	defer cancel()
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Stdin = os.Stdin
	cmd.Stdout = os.Stdout
	cmd.Stderr = os.Stderr

	start := time.Now()
	err := cmd.Run()
	elapsed := time.Since(start)
	if err := cmp.Or(context.Cause(ctx), err); err != nil {
		return err
	}

	report, err := json.Marshal(usage{elapsed, peakRSS(cmd.ProcessState)})
	if err != nil {
		return err
	}
	return os.WriteFile(usageFile, report, 0o600)
}
