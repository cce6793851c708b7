//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"mqtk/internal/mqtttest"
)

const (
	// stallLimit is how long the output may stand still. It ends every wait of a run that has hung.
	stallLimit    = time.Minute
	progressEvery = 30 * time.Second
)

// soak is one run.
type soak struct {
	options
	dir string
	out io.Writer

	pub, sub *side
	feeder   *feeder
	started  time.Time
	fail     context.CancelCauseFunc // ends every process; the first cause counts
	workers  sync.WaitGroup
}

func (s *soak) outputPath() string { return filepath.Join(s.dir, "output") }

func (s *soak) written() int { return int(treeSize(s.outputPath()) / lineSize) }

func (s *soak) elapsed() time.Duration { return time.Since(s.started).Round(time.Second) }

func (s *soak) run(ctx context.Context, p plan) error {
	broker, err := mqtttest.LaunchMosquitto("max_queued_messages 0", "log_timestamp_format %H:%M:%S")
	if err != nil {
		return err
	}
	defer broker.Close()

	s.pub, err = s.newSide("pub", broker.Addr)
	if err != nil {
		return err
	}
	defer s.pub.close()
	s.sub, err = s.newSide("sub", broker.Addr)
	if err != nil {
		return err
	}
	defer s.sub.close()

	s.feeder = &feeder{soak: s, paced: s.messages - p.burstMessages()}
	s.pub.startProcess = s.feeder.startPub
	s.pub.onSIGTERM = terminated
	s.sub.startProcess = s.startSub
	s.sub.onSIGTERM = succeeded

	ctx, s.fail = context.WithCancelCause(ctx)
	s.started = time.Now()
	s.workers.Go(func() { s.watch(ctx) })

	// Even a good run ends its workers through the context, whose first cause is the outcome.
	finished := errors.New("finished")
	s.fail(cmp.Or(s.move(ctx, p), finished))
	s.workers.Wait()
	err = context.Cause(ctx)
	if errors.Is(err, finished) {
		err = nil
	}

	return errors.Join(err, s.checkOutput(err == nil), s.pub.report(s.out), s.sub.report(s.out),
		os.WriteFile(filepath.Join(s.dir, "mosquitto.log"), []byte(broker.Log()), 0o600))
}

func (s *soak) startSub(ctx context.Context, _ bool) error {
	s.sub.process = s.sub.newProcess(ctx, "--output", s.outputPath())
	return s.sub.process.start(s)
}

func (s *soak) move(ctx context.Context, p plan) error {
	if err := s.sub.runToEnd(ctx, "-E"); err != nil {
		return err
	}

	var sides sync.WaitGroup
	for sd, steps := range map[*side][]step{s.pub: p.pub, s.sub: p.sub} {
		sides.Go(func() {
			if err := sd.runSteps(ctx, steps); err != nil {
				s.fail(err)
			}
		})
	}
	sides.Wait()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}

	if err := s.feeder.finish(); err != nil {
		return err
	}
	if err := poll(ctx, func() bool { return s.written() >= s.messages }); err != nil {
		return err
	}
	if err := s.sub.process.stop(syscall.SIGTERM, succeeded); err != nil {
		return err
	}
	// Whatever the broker still holds is a repeat, and is to show in the file.
	return s.sub.runToEnd(ctx, "--output", s.outputPath(), "--idle", "1s")
}

// watch reports progress, and fails a run that makes none.
func (s *soak) watch(ctx context.Context) {
	most := 0
	grewAt := time.Now()
	reportedAt := time.Now()
	for await(ctx, time.After(time.Second)) == nil {
		if written := s.written(); written > most {
			most = written
			grewAt = time.Now()
		}
		if time.Since(grewAt) > stallLimit {
			s.fail(fmt.Errorf("the output has stood at %d of %d lines for %v", most, s.messages, stallLimit))
		}
		if time.Since(reportedAt) >= progressEvery {
			reportedAt = time.Now()
			fmt.Fprintf(s.out, "%7v  %d sent, %d written; %d connections by pub, %d by sub\n",
				s.elapsed(), s.pub.proxy.highestSerial(), most, s.pub.proxy.Connections(), s.sub.proxy.Connections())
		}
	}
}

// checkOutput also looks at the file of a run that was cut short, but then only as far as it goes.
func (s *soak) checkOutput(complete bool) error {
	file, err := os.Open(s.outputPath())
	if err != nil {
		return err
	}
	defer file.Close()
	if complete {
		return checkLines(file, s.messages)
	}
	size := int64(s.written()) * lineSize
	last := make([]byte, serialWidth)
	_, _ = file.ReadAt(last, size-lineSize) // An empty file leaves the serial at 0.
	return checkLines(io.LimitReader(file, size), min(serialOf(last), s.messages))
}
