package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

const (
	outboxName   = "outbox"
	outboxMemory = 40 * megabyte
	// A message of the large outbox may cost this many times one of the small.
	outboxSlack  = 1.5
	outboxLayout = "%-12v %9s %9s %9s %11s %11s\n"
)

// outboxRun is one outbox, filled while the broker is away and then flushed.
type outboxRun struct {
	messages      int
	fill, flush   usage
	full, emptied int64 // the size of the session's files
}

func (r outboxRun) perMessage() float64 {
	return (r.fill.Elapsed + r.flush.Elapsed).Seconds() / float64(r.messages)
}

func (r outboxRun) peak() memory {
	return memory{Bytes: max(r.fill.PeakRSS.Bytes, r.flush.PeakRSS.Bytes)}
}

// outboxSizes returns twice the usual number of messages, and a tenth of that.
func (b *benchmark) outboxSizes() (small, large int) {
	large = 2 * b.messages
	return max(1, large/longFactor), large
}

// reportOutbox compares a large outbox with a small one.
func (b *benchmark) reportOutbox(ctx context.Context) (met bool, err error) {
	fmt.Fprintf(b.out, "\n"+outboxLayout, "Outbox", "fill", "flush", "peak", "full", "emptied")
	var runs []outboxRun
	smallSize, largeSize := b.outboxSizes()
	for _, messages := range []int{smallSize, largeSize} {
		r, err := b.measureOutbox(ctx, b.mqtk, messages)
		if err != nil {
			return false, err
		}
		runs = append(runs, r)
		fmt.Fprintf(b.out, outboxLayout, messages, fmt.Sprintf("%.2f s", r.fill.Elapsed.Seconds()), fmt.Sprintf("%.2f s", r.flush.Elapsed.Seconds()),
			r.peak(), memory{Bytes: r.full}, fmt.Sprintf("%d kB", r.emptied/1000))
	}

	small, large := runs[0], runs[1]
	growth := large.perMessage() / small.perMessage()
	met = large.peak().Bytes > 0 && large.peak().Bytes <= outboxMemory && growth <= outboxSlack && large.emptied < megabyte
	fmt.Fprintf(b.out, "A message of the larger costs %.2f times one of the smaller. Within %.1f times, %s, and 1 MB once emptied: %s\n",
		growth, outboxSlack, memory{Bytes: outboxMemory}, verdict(met))
	return met, nil
}

func (b *benchmark) measureOutbox(ctx context.Context, program string, messages int) (r outboxRun, err error) {
	state := filepath.Join(b.dir, "state")
	defer os.RemoveAll(state)
	command := func(line string) trial {
		return b.newTrial(ctx, append(mqtkCommand(program, line), "--state-dir", state), messages)
	}
	broker, err := startStandIn(0)
	if err != nil {
		return r, err
	}

	broker.away.Store(true)
	r.messages = messages
	r.fill, err = command("pub --session out --queue -q 1 -l" + connect).runOnLines(broker.port())
	if err == nil {
		r.full = sizeOfSessions(state)
		broker.away.Store(false)
		r.flush, err = command("session flush out").run(broker.port(), nil, nil)
		r.emptied = sizeOfSessions(state)
	}

	received, protocolErr := broker.stop()
	if err == nil && received != messages {
		err = fmt.Errorf("the outbox delivered %d of %d messages", received, messages)
	}
	return r, errors.Join(err, protocolErr)
}

func sizeOfSessions(state string) (size int64) {
	files, _ := os.ReadDir(filepath.Join(state, "sessions"))
	for _, file := range files {
		if info, err := file.Info(); err == nil {
			size += info.Size()
		}
	}
	return size
}
