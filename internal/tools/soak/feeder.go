//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

const (
	feedEvery = 50 * time.Millisecond
	// A machine that cannot keep the pace takes longer, with no more than this between the ends.
	longestBacklog = 20_000
)

// feeder starts each pub, and writes its input.
type feeder struct {
	*soak
	paced  int           // the messages that are not in bursts
	bursts atomic.Int64  // so far
	fed    chan struct{} // closed when the latest pub has had the last message, or has exited
}

func (f *feeder) addBurst() { f.bursts.Add(1) }

// pacedBy is how many messages the steady pace has let go after this much time.
func (f *feeder) pacedBy(elapsed time.Duration) int {
	return int(min(1, float64(elapsed)/float64(f.duration)) * float64(f.paced))
}

// due is the highest serial that pub may be given by now.
func (f *feeder) due() int {
	released := f.pacedBy(time.Since(f.started)) + burst*int(f.bursts.Load())
	return min(released, f.sub.proxy.highestSerial()+longestBacklog)
}

func (f *feeder) startPub(ctx context.Context, queue bool) error {
	stored, err := f.lastStored()
	if err != nil {
		return fmt.Errorf("cannot read the session that pub left: %w", err)
	}
	last := max(stored, f.pub.proxy.highestSerial())
	flags := []string{"-l"}
	if queue {
		flags = append(flags, "--queue")
	}

	p := f.pub.newProcess(ctx, flags...)
	if err := p.start(f.soak); err != nil {
		return err
	}
	fmt.Fprintf(f.pub.log, "-- pub %v is fed from %d\n", flags, last+1)

	fed := make(chan struct{})
	f.pub.process = p
	f.fed = fed
	f.workers.Go(func() {
		defer close(fed)
		f.feed(p, last)
	})
	return nil
}

func (f *feeder) feed(p *process, last int) {
	var lines []byte
	for last < f.messages {
		lines = lines[:0]
		for due := f.due(); last < due; last++ {
			lines = appendLine(lines, last+1)
		}
		_, _ = p.stdin.Write(lines) // It fails only when pub has exited.
		select {
		case <-p.exited:
			return
		case <-time.After(feedEvery):
		}
	}
}

// finish ends the input once all of it is written, and waits for pub to confirm it.
func (f *feeder) finish() error {
	<-f.fed
	f.pub.process.mayExit.Store(true)
	f.pub.process.stdin.Close()
	return f.pub.process.wait(succeeded)
}

// lastStored is the highest serial in a copy of pub's session, or 0.
func (f *feeder) lastStored() (last int, err error) {
	if f.pub.process == nil {
		return 0, nil
	}
	dir := filepath.Join(f.dir, "copy")
	defer os.RemoveAll(dir)
	if err := os.CopyFS(dir, os.DirFS(string(f.pub.stateDir()))); err != nil {
		return 0, err
	}
	session, err := store.Dir(dir).Read(f.pub.name)
	if err != nil {
		return 0, err
	}
	defer session.Close()
	err = session.Messages(func(m *packet.Message, _ state.Origin) error {
		last = max(last, serialOf(m.Payload))
		return nil
	})
	return last, err
}
