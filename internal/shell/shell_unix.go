//go:build unix

package shell

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"syscall"
	"time"
)

func interpreter(ctx context.Context, line string) *exec.Cmd {
	return exec.CommandContext(ctx, "/bin/sh", "-c", line)
}

// IgnoringInterrupt returns a line that runs line, and that Ctrl-C does not end.
func IgnoringInterrupt(line string) string { return "trap '' INT; " + line }

// stopGroupOnCancel makes the end of cmd's context stop every process that cmd has started.
// Call finish after the wait, since the shell may have ended before its children.
func stopGroupOnCancel(cmd *exec.Cmd) (finish func()) {
	// It gets a session, not only a process group. In a group of its own,
	// a command that asked for a password would be suspended for good.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	signalGroup := func(s syscall.Signal) error { return syscall.Kill(-cmd.Process.Pid, s) }
	groupExists := func() bool { return signalGroup(0) == nil }

	var killAt time.Time // zero unless the context has ended
	cmd.Cancel = func() error {
		killAt = time.Now().Add(cmd.WaitDelay)
		err := signalGroup(syscall.SIGTERM)
		if errors.Is(err, syscall.ESRCH) {
			return os.ErrProcessDone
		}
		return err
	}

	return func() {
		for !killAt.IsZero() && groupExists() {
			if time.Now().After(killAt) {
				_ = signalGroup(syscall.SIGKILL) // it fails only if the group has just ended
				return
			}
			time.Sleep(10 * time.Millisecond)
		}
	}
}
