package inspect

import (
	"cmp"
	"context"
	"strings"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
)

type options struct {
	client        client.Options
	ownID         bool // -i names a real client
	prefix        string
	wait          time.Duration // how long to wait for anything that is due
	json          bool
	showHandshake bool // show the handshake bit by bit

	closeWait time.Duration // how long past 1.5 K to wait for the close of a silent connection
	interval  time.Duration
	count     int

	restartCommand string
	restartWait    time.Duration

	waitIsGiven bool
	mayPublish  bool

	searchLimits         bool
	maxPayload, maxQueue int
}

func defaults() options {
	return options{
		prefix:      "mqtk/inspect",
		wait:        3 * time.Second,
		closeWait:   10 * time.Second,
		interval:    time.Second,
		restartWait: 5 * time.Minute,
		maxPayload:  8 << 20,
		maxQueue:    5000,
	}
}

// examine runs a mode, and cleans up after it. The report holds what was found until any error.
func examine(ctx context.Context, o options, streams *output.Streams, mode func(*inspector) error) (*report, error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	l := &inspector{
		stop:    stop,
		options: o,
		ctx:     ctx,
		streams: streams,
		runID:   connect.RandomID(),
		report:  report{Broker: o.client.Broker.String(), Checks: []check{}},
	}
	err := mode(l)
	if err == nil && l.unreached != nil {
		l.stopIfBrokerIsGone(l.unreached)
	}
	err = cmp.Or(context.Cause(l.ctx), err)
	l.cleanUp()
	streams.Progress("")
	if err != nil {
		err = explain.Failure(err)
		l.report.Error = err.Error()
	}
	return &l.report, err
}

func run(ctx context.Context, o options, streams *output.Streams, mode func(*inspector) error) error {
	r, err := examine(ctx, o, streams, mode)
	var printErr error
	switch {
	case o.json:
		printErr = streams.Out.PrintJSON(r)
	case r.Connack != nil || len(r.Timing) > 1: // or else the error says it all
		printErr = r.print(streams.Out, o.showHandshake)
	}
	var failed []string
	for _, c := range r.Checks {
		if c.Status == fail {
			failed = append(failed, c.ID)
		}
	}
	err = cmp.Or(err, printErr)
	if err != nil || len(failed) == 0 {
		return err
	}
	return exit.CheckFailed.Errorf("%s failed: %s", output.Count(len(failed), "check"), strings.Join(failed, ", "))
}
