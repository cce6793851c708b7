package transport

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"mqtk/internal/shell"
)

// commandGrace is how long a command may take to end once its pipes are closed.
const commandGrace = 300 * time.Millisecond

// commandConn is a stream over a command's stdin and stdout. The command shares our stderr.
type commandConn struct {
	cmd           *exec.Cmd
	stdin, stdout *os.File
	exited        chan struct{}
	answered      bool // a byte has been read
	closing       sync.Once
}

// commandLine fills in %h and %p, as ssh does for its ProxyCommand.
func (e *endpoint) commandLine() (string, error) {
	if strings.Contains(e.way.Command, "%h") && !isShellSafe(e.Host) {
		return "", Command.errorf("write the host into the command", "the host %q is not safe to put in for %%h", e.Host)
	}
	return strings.NewReplacer("%h", e.Host, "%p", strconv.Itoa(e.PortInUse()), "%%", "%").Replace(e.way.Command), nil
}

// isShellSafe reports whether host means nothing to a shell, and cannot be taken for a flag.
func isShellSafe(host string) bool {
	isPlain := func(r rune) bool {
		return r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' || r >= '0' && r <= '9' || strings.ContainsRune(".-_:", r)
	}
	return strings.TrimFunc(host, isPlain) == "" && !strings.HasPrefix(host, "-")
}

// withExec has a lone program replace the shell, so that Close signals the program itself. A process
// group would reach a whole pipeline too, but ssh could then not ask for a password on the terminal.
func withExec(line string) string {
	program, _, _ := strings.Cut(strings.TrimSpace(line), " ")
	_, err := exec.LookPath(program)
	if err != nil || runtime.GOOS == "windows" || strings.ContainsAny(line, ";&|\n") {
		return line
	}
	return "exec " + line
}

func (e *endpoint) startCommand() (net.Conn, error) {
	line, err := e.commandLine()
	if err != nil {
		return nil, err
	}

	childStdin, stdin, inErr := os.Pipe()
	stdout, childStdout, outErr := os.Pipe()
	defer childStdin.Close()
	defer childStdout.Close()

	// The command ignores Ctrl-C, since it still has to carry the DISCONNECT after one.
	cmd := shell.Command(context.Background(), shell.IgnoringInterrupt(withExec(line)))
	cmd.Stdin = childStdin
	cmd.Stdout = childStdout
	cmd.Stderr = os.Stderr
	err = cmp.Or(inErr, outErr)
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		_ = stdin.Close()
		_ = stdout.Close()
		return nil, &Error{Stage: Command, Err: err}
	}

	c := &commandConn{cmd: cmd, stdin: stdin, stdout: stdout, exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // Read looks at the status
		close(c.exited)
	}()
	return c, nil
}

// Read blames the command, and not the broker, if the command fails before its first byte.
func (c *commandConn) Read(p []byte) (int, error) {
	n, err := c.stdout.Read(p)
	if n > 0 {
		c.answered = true
	}
	if !c.answered && errors.Is(err, io.EOF) && c.waitForExit() && !c.cmd.ProcessState.Success() {
		return 0, Command.errorf("run it by itself: it must carry bytes between its stdin and stdout and the broker",
			"it ended with %v before the broker answered", c.cmd.ProcessState)
	}
	return n, err
}

// waitForExit reports whether the command ends within [commandGrace].
func (c *commandConn) waitForExit() bool {
	select {
	case <-c.exited:
		return true
	case <-time.After(commandGrace):
		return false
	}
}

// Close returns once the command has gone, so that the next one finds its serial line free.
func (c *commandConn) Close() error {
	c.closing.Do(func() {
		_ = c.stdin.Close() // it may be closed already
		_ = c.stdout.Close()
		for _, signal := range []os.Signal{syscall.SIGTERM, os.Kill} {
			if !c.waitForExit() {
				_ = c.cmd.Process.Signal(signal) // it may have ended just now, and Windows has only Kill
			}
		}
		c.waitForExit()
	})
	return nil
}

func (c *commandConn) Write(p []byte) (int, error)        { return c.stdin.Write(p) }
func (c *commandConn) CloseWrite() error                  { return c.stdin.Close() }
func (c *commandConn) LocalAddr() net.Addr                { return &net.UnixAddr{Net: "pipe"} }
func (c *commandConn) RemoteAddr() net.Addr               { return &net.UnixAddr{Net: "pipe"} }
func (c *commandConn) SetReadDeadline(t time.Time) error  { return c.stdout.SetReadDeadline(t) }
func (c *commandConn) SetWriteDeadline(t time.Time) error { return c.stdin.SetWriteDeadline(t) }

func (c *commandConn) SetDeadline(t time.Time) error {
	return cmp.Or(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}
