//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"mqtk/internal/store"
)

const (
	keepAlive = time.Second
	topic     = "soak"
	// longestLead is how far the steps may get ahead of the messages.
	longestLead = 2 * time.Second
)

// side is pub or sub, through all of its processes.
type side struct {
	soak  *soak
	name  string // of the command, and of its session
	proxy *faultProxy
	log   *os.File
	// startProcess starts the next process, and onSIGTERM is how a process should end on that signal.
	startProcess func(ctx context.Context, queue bool) error
	onSIGTERM    string

	process     *process
	faults      [faultKinds]int
	life        *life // nil unless the current process is a long-lived one
	lives       []life
	sessionPeak int64
}

func (s *soak) newSide(name, brokerAddr string) (*side, error) {
	log, err := os.Create(filepath.Join(s.dir, name+".log"))
	if err != nil {
		return nil, err
	}
	proxy, err := newFaultProxy(brokerAddr)
	if err != nil {
		log.Close()
		return nil, err
	}
	proxy.Slow(s.link)
	return &side{soak: s, name: name, proxy: proxy, log: log}, nil
}

func (sd *side) close() {
	sd.proxy.close()
	sd.log.Close()
}

func (sd *side) stateDir() store.Dir { return store.Dir(filepath.Join(sd.soak.dir, sd.name)) }

func (sd *side) args() []string {
	return []string{
		sd.name, "--session", sd.name, "--state-dir", string(sd.stateDir()), "--on-mismatch", "fail",
		"-h", "mqtt://" + sd.proxy.Addr, "-V", sd.soak.version, "-k", fmt.Sprint(keepAlive.Seconds()), "--retry", stallLimit.String(),
		"-t", topic, "-q", "2",
	}
}

// runToEnd is for a process that ends by itself.
func (sd *side) runToEnd(ctx context.Context, flags ...string) error {
	p := sd.newProcess(ctx, flags...)
	p.mayExit.Store(true)
	if err := p.start(sd.soak); err != nil {
		return err
	}
	return p.wait(succeeded)
}

// runSteps injects the fault of each step, and leaves the last process running.
func (sd *side) runSteps(ctx context.Context, steps []step) error {
	if err := sd.startProcess(ctx, false); err != nil {
		return err
	}
	for _, s := range steps {
		if err := await(ctx, time.After(time.Until(sd.soak.started.Add(s.at)))); err != nil {
			return err
		}

		// On a slow machine the faults wait for the messages, so as to be spread over all of them.
		passed := sd.soak.feeder.pacedBy(s.at - longestLead)
		if err := poll(ctx, func() bool { return sd.proxy.highestSerial() >= passed }); err != nil {
			return err
		}

		due := sd.proxy.after(s.packets, s.eager)
		sd.soak.feeder.addBurst()
		if err := await(ctx, due); err != nil {
			return err
		}

		if err := sd.measure(); err != nil {
			return err
		}
		time.Sleep(s.delay)
		if err := sd.inject(ctx, s); err != nil {
			return err
		}
		sd.faults[s.fault]++
		fmt.Fprintf(sd.log, "-- %s, with message %d on the wire: %s\n", time.Now().Format("15:04:05.000"), sd.proxy.highestSerial(), faultNames[s.fault])
	}
	return nil
}

func (sd *side) measure() error {
	sd.sessionPeak = max(sd.sessionPeak, treeSize(string(sd.stateDir())))
	if sd.life == nil {
		return nil
	}
	return sd.life.sample(sd.process.cmd.Process.Pid)
}

func (sd *side) inject(ctx context.Context, s step) error {
	switch s.fault {
	case cut:
		sd.proxy.retire()
		sd.proxy.Cut()
		return nil
	case freeze:
		sd.proxy.Freeze()
		defer sd.proxy.Thaw()
		return await(ctx, time.After(s.frozen))
	case halfOpen:
		return await(ctx, sd.proxy.silence())
	}
	if err := sd.endProcess(s); err != nil {
		return err
	}
	sd.proxy.retire()
	return sd.startProcess(ctx, s.queue)
}

func (sd *side) endProcess(s step) error {
	p := sd.process
	switch s.fault {
	case beginLife:
		sd.life = &life{name: sd.name, connections: -sd.proxy.Connections()} // endLife adds the count at the end
		return p.stop(syscall.SIGTERM, sd.onSIGTERM)
	case endLife:
		sd.life.goroutines = p.goroutines.samples()
		sd.life.lasted = time.Since(p.started)
		sd.life.connections += sd.proxy.Connections()
		sd.lives = append(sd.lives, *sd.life)
		sd.life = nil
		return p.stop(syscall.SIGTERM, sd.onSIGTERM)
	case killUnseen:
		sd.proxy.silence()
	}
	return p.stop(syscall.SIGKILL, killed)
}

func poll(ctx context.Context, done func() bool) (err error) {
	for err == nil && !done() {
		err = await(ctx, time.After(feedEvery))
	}
	return err
}

func await[T any](ctx context.Context, event <-chan T) error {
	select {
	case <-event:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
