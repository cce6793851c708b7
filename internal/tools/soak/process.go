//go:build linux

package main

import (
	"context"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

// process is one run of mqtk.
type process struct {
	cmd     *exec.Cmd
	stdin   io.WriteCloser
	started time.Time
	said    strings.Builder // complete once it has exited
	census  census
	mayExit atomic.Bool
	exited  chan struct{}
}

// The ways to end, as [os.ProcessState.String] puts them.
const (
	succeeded  = "exit status 0"
	terminated = "exit status 143"
	killed     = "signal: killed"
)

func (e *end) newProcess(ctx context.Context, flags ...string) *process {
	p := &process{cmd: exec.CommandContext(ctx, e.soak.mqtk, slices.Concat(e.args(), flags)...), exited: make(chan struct{})}
	p.cmd.Env = []string{"HOME=" + e.soak.dir} // no profile or setting of the user's
	if e.life != nil {
		p.cmd.Env = append(p.cmd.Env, censusEnv)
	}
	// In a group of its own it is spared the terminal's Ctrl-C, which is for us.
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	p.census.rest = io.MultiWriter(&p.said, e.log)
	p.cmd.Stdout, p.cmd.Stderr = &p.census, &p.census
	return p
}

// start runs the process until its context ends at the latest. Unless it may exit, its exit fails the soak.
func (p *process) start(s *soak) (err error) {
	if p.stdin, err = p.cmd.StdinPipe(); err != nil {
		return err
	}
	if err := p.cmd.Start(); err != nil {
		return err
	}
	p.started = time.Now()
	s.workers.Go(func() {
		defer close(p.exited)
		_ = p.cmd.Wait() // The state says more.
		if !p.mayExit.Load() {
			s.fail(p.wrongExit("still running"))
		}
	})
	return nil
}

func (p *process) stop(signal syscall.Signal, want string) error {
	p.mayExit.Store(true)
	_ = p.cmd.Process.Signal(signal) // If it has ended already, wait says how.
	return p.wait(want)
}

func (p *process) wait(want string) error {
	if <-p.exited; p.cmd.ProcessState.String() != want {
		return p.wrongExit(want)
	}
	return nil
}

func (p *process) wrongExit(want string) error {
	said := p.said.String()
	return fmt.Errorf("%s ended with %q, want %q; its last words:\n%s", p.cmd.Args[1], p.cmd.ProcessState, want, said[max(0, len(said)-1000):])
}
