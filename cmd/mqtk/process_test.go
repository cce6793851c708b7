package main

import (
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// patience bounds every wait. Only a failing test uses it up.
const patience = 2 * time.Minute

// shell runs commands as one user would: with one empty home, and one broker as the default.
type shell struct {
	t       *testing.T
	home    string
	env     []string
	program string // which mqtk
}

func newShell(t *testing.T, brokerAddr string) *shell {
	home := t.TempDir()
	return &shell{t, home, isolate(os.Environ(), home, brokerAddr), "mqtk"}
}

// plainBuild returns the path of a mqtk without the race detector, as the program of a shell that does heavy work.
func plainBuild(t *testing.T) string {
	t.Helper()
	path, err := buildOnce()
	must(t, err)
	return path
}

// buildOnce builds below the mqtk of TestMain, in a directory that is removed after the last test.
var buildOnce = sync.OnceValues(func() (string, error) {
	watched, err := exec.LookPath("mqtk")
	if err != nil {
		return "", err
	}
	dir, err := os.MkdirTemp(filepath.Dir(watched), "plain")
	if err != nil {
		return "", err
	}
	return mqtttest.Build(context.Background(), dir)
})

// mqtk prepares a command, which start or exits then runs.
func (s *shell) mqtk(args ...string) *process { return s.command(s.program, args) }

// tool is mqtk for a program that may not be installed.
func (s *shell) tool(name string, args ...string) *process {
	s.t.Helper()
	return s.command(mqtttest.Tool(s.t, name), args)
}

func (s *shell) command(program string, args []string) *process {
	p := &process{t: s.t, cmd: exec.Command(program, args...), exited: make(chan struct{})}
	p.stdout, p.stderr = newTranscript(s.t, "stdout", p.exited), newTranscript(s.t, "stderr", p.exited)
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = s.env, p.stdout, p.stderr
	return p
}

// process is a command under test. It is killed when the test ends, and its output is shown if the test fails.
type process struct {
	stdout, stderr *transcript

	t        *testing.T
	cmd      *exec.Cmd
	keyboard io.WriteCloser
	handOver []*os.File     // closed here once the process has them
	copying  sync.WaitGroup // output that cmd does not collect itself
	exited   chan struct{}  // the process has ended, and its output is complete
}

// reading gives the process all of its stdin. Without it, stdin stays open for send.
func (p *process) reading(input string) *process {
	p.cmd.Stdin = strings.NewReader(input)
	return p
}

// into is the shell's >. The process takes the file over.
func (p *process) into(f *os.File) *process {
	p.cmd.Stdout, p.handOver = f, append(p.handOver, f)
	return p
}

// pipedTo is the shell's |. It starts next.
func (p *process) pipedTo(next *process) *process {
	p.t.Helper()
	r, w, err := os.Pipe()
	must(p.t, err)
	next.cmd.Stdin, next.handOver = r, append(next.handOver, r)
	next.start()
	return p.into(w)
}

func (p *process) start() *process {
	p.t.Helper()
	if p.cmd.Stdin == nil {
		var err error
		p.keyboard, err = p.cmd.StdinPipe()
		must(p.t, err)
	}
	must(p.t, p.cmd.Start())
	for _, f := range p.handOver {
		f.Close()
	}
	go func() {
		_ = p.cmd.Wait() // exits judges the status
		p.copying.Wait()
		close(p.exited)
	}()
	p.t.Cleanup(func() {
		if p.kill(); p.t.Failed() {
			p.t.Logf("%q: %v\n%s%s", p.cmd.Args, p.cmd.ProcessState, p.stdout.ending(), p.stderr.ending())
		}
	})
	return p
}

// subscribed starts a subscriber that connects through proxy, and waits for its SUBACK.
func (p *process) subscribed(proxy *mqtttest.Proxy) *process {
	p.t.Helper()
	suback := proxy.ExpectType(packet.SUBACK)
	p.start()
	suback.Wait(p.t)
	return p
}

func (p *process) send(input string) {
	p.t.Helper()
	_, err := io.WriteString(p.keyboard, input)
	must(p.t, err)
}

func (p *process) endInput() {
	p.t.Helper()
	must(p.t, p.keyboard.Close())
}

func (p *process) signal(s os.Signal) {
	p.t.Helper()
	must(p.t, p.cmd.Process.Signal(s))
}

// kill is kill -9, and waits until the process is gone.
func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it fails only for a process that has ended
	<-p.exited
}

func (p *process) ended() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// exits starts the process if need be, and waits for it to end with the code.
func (p *process) exits(want exit.Code) *process {
	p.t.Helper()
	if p.cmd.Process == nil {
		p.start()
	}
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.t.Fatalf("%q still runs after %v", p.cmd.Args, patience)
	}
	if got := exit.Code(p.cmd.ProcessState.ExitCode()); got != want {
		p.t.Fatalf("%q exited with code %d, want %d", p.cmd.Args, got, want)
	}
	return p
}

// succeeds wants exit code 0, and nothing on stderr.
func (p *process) succeeds() *process {
	p.t.Helper()
	p.exits(exit.OK).stderr.is("")
	return p
}

// fails wants the exit code, and on stderr one line, which matches cause.
func (p *process) fails(want exit.Code, cause string) *process {
	p.t.Helper()
	p.exits(want).stderr.await(`\Amqtk: .*` + cause + `.*\n\z`)
	return p
}

// warns wants exit code 0, and on stderr one warning, which matches pattern.
func (p *process) warns(pattern string) *process {
	p.t.Helper()
	p.exits(exit.OK).stderr.await(`\Amqtk: warning: .*` + pattern + `.*\n\z`)
	return p
}
