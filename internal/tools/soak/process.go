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
	cmd        *exec.Cmd
	stdin      io.WriteCloser
	started    time.Time
	output     strings.Builder // complete once it has exited
	goroutines goroutineCounter
	mayExit    atomic.Bool
	exited     chan struct{}
}

// The ways to end, as [os.ProcessState.String] puts them.
const (
	succeeded  = "exit status 0"
	terminated = "exit status 143"
	killed     = "signal: killed"
)

func (sd *side) newProcess(ctx context.Context, flags ...string) *process {
	p := &process{cmd: exec.CommandContext(ctx, sd.soak.mqtk, slices.Concat(sd.args(), flags)...), exited: make(chan struct{})}
	p.cmd.Env = []string{"HOME=" + sd.soak.dir} // no profile or setting of the user's
	if sd.life != nil {
		p.cmd.Env = append(p.cmd.Env, listGoroutinesEnv)
	}
	// In a group of its own it is spared the terminal's Ctrl-C, which is for us.
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	p.goroutines.rest = io.MultiWriter(&p.output, sd.log)
	p.cmd.Stdout = &p.goroutines
	p.cmd.Stderr = &p.goroutines
	return p
}

// start runs the process until its context ends at the latest. Unless it may exit, its exit fails the soak.
func (p *process) start(s *soak) error {
	stdin, err := p.cmd.StdinPipe()
	if err != nil {
		return err
	}
	p.stdin = stdin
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
	<-p.exited
	if p.cmd.ProcessState.String() != want {
		return p.wrongExit(want)
	}
	return nil
}

func (p *process) wrongExit(want string) error {
	output := p.output.String()
	return fmt.Errorf("%s ended with %q, want %q; its output ends:\n%s", p.cmd.Args[1], p.cmd.ProcessState, want, output[max(0, len(output)-1000):])
}
