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

// end is pub or sub, through all of its processes.
type end struct {
	soak *soak
	name string // of the command, and of its session
	wire *wire
	log  *os.File
	// begin starts the next process, and onSIGTERM is how one ends on that.
	begin     func(ctx context.Context, queue bool) error
	onSIGTERM string

	process     *process
	struck      [faultKinds]int
	life        *life // while a long one lasts
	lives       []life
	sessionPeak int64
}

func (s *soak) newEnd(name, brokerAddr string) (e *end, err error) {
	e = &end{soak: s, name: name}
	if e.log, err = os.Create(filepath.Join(s.dir, name+".log")); err != nil {
		return nil, err
	}
	if e.wire, err = newWire(brokerAddr); err != nil {
		e.log.Close()
		return nil, err
	}
	return e, nil
}

func (e *end) close() {
	e.wire.close()
	e.log.Close()
}

func (e *end) stateDir() store.Dir { return store.Dir(filepath.Join(e.soak.dir, e.name)) }

func (e *end) args() []string {
	return []string{
		e.name, "--session", e.name, "--state-dir", string(e.stateDir()), "--on-mismatch", "fail",
		"-h", "mqtt://" + e.wire.Addr, "-V", e.soak.version, "-k", fmt.Sprint(keepAlive.Seconds()), "--retry", patience.String(),
		"-t", topic, "-q", "2",
	}
}

// runToEnd is for a process that ends by itself.
func (e *end) runToEnd(ctx context.Context, flags ...string) error {
	p := e.newProcess(ctx, flags...)
	p.mayExit.Store(true)
	if err := p.start(e.soak); err != nil {
		return err
	}
	return p.wait(succeeded)
}

// follow takes the steps, and leaves the last process running.
func (e *end) follow(ctx context.Context, steps []step) error {
	if err := e.begin(ctx, false); err != nil {
		return err
	}
	for _, s := range steps {
		if err := await(ctx, time.After(time.Until(e.soak.started.Add(s.at)))); err != nil {
			return err
		}
		// On a slow machine the faults wait for the messages, so as to be spread over all of them.
		passed := e.soak.feeder.pacedBy(s.at - longestLead)
		if err := poll(ctx, func() bool { return e.wire.highestSerial() >= passed }); err != nil {
			return err
		}
		due := e.wire.after(s.packets, s.eager)
		e.soak.feeder.addBurst()
		if err := await(ctx, due); err != nil {
			return err
		}
		if err := e.measure(); err != nil {
			return err
		}
		time.Sleep(s.delay)
		if err := e.strike(ctx, s); err != nil {
			return err
		}
		e.struck[s.fault]++
		fmt.Fprintf(e.log, "-- %s, with message %d on the wire: %s\n", time.Now().Format("15:04:05.000"), e.wire.highestSerial(), faultNames[s.fault])
	}
	return nil
}

func (e *end) measure() error {
	e.sessionPeak = max(e.sessionPeak, treeSize(string(e.stateDir())))
	if e.life == nil {
		return nil
	}
	return e.life.sample(e.process.cmd.Process.Pid)
}

func (e *end) strike(ctx context.Context, s step) error {
	switch s.fault {
	case cut:
		e.wire.retire()
		e.wire.Cut()
		return nil
	case freeze:
		e.wire.Freeze()
		defer e.wire.Thaw()
		return await(ctx, time.After(s.frozen))
	case halfOpen:
		return await(ctx, e.wire.silence())
	}
	if err := e.endProcess(s); err != nil {
		return err
	}
	e.wire.retire()
	return e.begin(ctx, s.queue)
}

func (e *end) endProcess(s step) error {
	p := e.process
	switch s.fault {
	case beginLife:
		e.life = &life{name: e.name, connections: -e.wire.Connections()}
		return p.stop(syscall.SIGTERM, e.onSIGTERM)
	case endLife:
		e.life.goroutines, e.life.lasted = p.census.samples(), time.Since(p.started)
		e.life.connections += e.wire.Connections()
		e.lives, e.life = append(e.lives, *e.life), nil
		return p.stop(syscall.SIGTERM, e.onSIGTERM)
	case killUnseen:
		e.wire.silence()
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
