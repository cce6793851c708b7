package e2e

import (
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// Process is a command under test. It is killed when the test ends, and its output is shown if the test fails.
type Process struct {
	Stdout, Stderr *Transcript

	T         *testing.T
	Cmd       *exec.Cmd
	stdin     io.WriteCloser
	inherited []*os.File     // closed here once the process has them
	copying   sync.WaitGroup // output that Cmd does not collect itself
	Exited    chan struct{}  // the process has ended, and its output is complete
}

// Reading gives the process all of its stdin. Without it, stdin stays open for Send.
func (p *Process) Reading(input string) *Process {
	p.Cmd.Stdin = strings.NewReader(input)
	return p
}

// Into is the shell's >. The process takes the file over.
func (p *Process) Into(f *os.File) *Process {
	p.Cmd.Stdout = f
	p.inherited = append(p.inherited, f)
	return p
}

// PipedTo is the shell's |. It starts next.
func (p *Process) PipedTo(next *Process) *Process {
	p.T.Helper()
	r, w, err := os.Pipe()
	Must(p.T, err)
	next.Cmd.Stdin = r
	next.inherited = append(next.inherited, r)
	next.Start()
	return p.Into(w)
}

// Start runs the process in the background.
func (p *Process) Start() *Process {
	p.T.Helper()
	if p.Cmd.Stdin == nil {
		var err error
		p.stdin, err = p.Cmd.StdinPipe()
		Must(p.T, err)
	}
	Must(p.T, p.Cmd.Start())
	for _, f := range p.inherited {
		f.Close()
	}

	go func() {
		_ = p.Cmd.Wait() // Exits judges the status
		p.copying.Wait()
		close(p.Exited)
	}()
	p.T.Cleanup(func() {
		p.Kill()
		if p.T.Failed() {
			p.T.Logf("%q: %v\n%s%s", p.Cmd.Args, p.Cmd.ProcessState, p.Stdout.tail(), p.Stderr.tail())
		}
	})
	return p
}

// Subscribed starts a subscriber that connects through proxy, and waits for its SUBACK.
func (p *Process) Subscribed(proxy *mqtttest.Proxy) *Process {
	p.T.Helper()
	suback := proxy.ExpectType(packet.SUBACK)
	p.Start()
	suback.Wait(p.T)
	return p
}

// Send writes to the stdin of the running process.
func (p *Process) Send(input string) {
	p.T.Helper()
	_, err := io.WriteString(p.stdin, input)
	Must(p.T, err)
}

// EndInput closes stdin.
func (p *Process) EndInput() {
	p.T.Helper()
	Must(p.T, p.stdin.Close())
}

// Signal sends the process a signal.
func (p *Process) Signal(s os.Signal) {
	p.T.Helper()
	Must(p.T, p.Cmd.Process.Signal(s))
}

// Kill is kill -9, and waits until the process is gone.
func (p *Process) Kill() {
	_ = p.Cmd.Process.Kill() // it fails only for a process that has ended
	<-p.Exited
}

// Ended reports whether the process has ended, without waiting.
func (p *Process) Ended() bool {
	select {
	case <-p.Exited:
		return true
	default:
		return false
	}
}

// Exits starts the process if need be, and waits for it to end with the code.
func (p *Process) Exits(want exit.Code) *Process {
	p.T.Helper()
	if p.Cmd.Process == nil {
		p.Start()
	}
	select {
	case <-p.Exited:
	case <-time.After(WaitLimit):
		p.T.Fatalf("%q still runs after %v", p.Cmd.Args, WaitLimit)
	}
	if got := exit.Code(p.Cmd.ProcessState.ExitCode()); got != want {
		p.T.Fatalf("%q exited with code %d, want %d", p.Cmd.Args, got, want)
	}
	return p
}

// Succeeds wants exit code 0, and nothing on stderr.
func (p *Process) Succeeds() *Process {
	p.T.Helper()
	p.Exits(exit.OK).Stderr.Is("")
	return p
}

// Fails wants the exit code, and on stderr one line, which matches cause.
func (p *Process) Fails(want exit.Code, cause string) *Process {
	p.T.Helper()
	p.Exits(want).Stderr.Await(`\Amqtk: .*` + cause + `.*\n\z`)
	return p
}

// Warns wants exit code 0, and on stderr one warning, which matches pattern.
func (p *Process) Warns(pattern string) *Process {
	p.T.Helper()
	p.Exits(exit.OK).Stderr.Await(`\Amqtk: warning: .*` + pattern + `.*\n\z`)
	return p
}

// InDirectory sets the working directory.
func (p *Process) InDirectory(dir string) *Process {
	p.Cmd.Dir = dir
	return p
}

// WithoutDefaultBroker runs a command with no broker in its environment, so that only a session can name one.
func (p *Process) WithoutDefaultBroker() *Process {
	p.Cmd.Env = slices.DeleteFunc(slices.Clone(p.Cmd.Env), func(entry string) bool { return strings.HasPrefix(entry, "MQTK_HOST=") })
	return p
}
