package shell

import (
	"context"
	"os/exec"
	"syscall"
)

func interpreter(ctx context.Context, line string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "cmd.exe")
	// cmd.exe has quoting rules of its own, which Go's would spoil.
	cmd.SysProcAttr = &syscall.SysProcAttr{CmdLine: `cmd.exe /d /s /c "` + line + `"`}
	return cmd
}

// IgnoringInterrupt returns line: cmd.exe has no way to ignore Ctrl-C.
func IgnoringInterrupt(line string) string { return line }

func stopGroupOnCancel(*exec.Cmd) (finish func()) { return func() {} }
