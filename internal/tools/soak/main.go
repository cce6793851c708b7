//go:build linux

// Command soak moves numbered QoS 2 messages from pub --session, through
// mosquitto, to sub --session --output. Meanwhile it cuts, freezes and silences
// their connections, and kills them. It exits 1, and keeps its files, unless the
// output has every message once and in order, every exit code was the expected
// one, and memory, goroutines, descriptors and session files stayed flat.
//
//	go run ./internal/tools/soak [-n MESSAGES] [-duration D] [-kills N] [-seed N] [-V 5|311] [-mqtk PATH] [-bridge session|plain]
//
// The seed fixes the faults and their order, but not how they race with the
// processes. It needs Linux, for /proc.
//
// # Where a killed pub goes on
//
// What pub has read but not committed dies with it, and has to be fed again. The
// next pub is fed from after the highest number that the proxy saw any pub send,
// or that is in a copy of the dead one's session. Both are promised, since pub
// commits before it sends. Neither is ever fed again, so a message that pub
// forgets stays missing from the output. What arrived at the other end plays no
// part in this. Reading a copy leaves the recovery from the crash to the next pub.
//
// # What flat means
//
// Twice in a run each end is spared from kills for 30% of the duration, while its
// connection goes on failing; pub has --queue the second time. Its memory and
// descriptors are measured at each fault, and its goroutines four times a second.
// The last third of its life is compared with the first.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/signal"
	"syscall"
	"time"

	"mqtk/internal/mqtttest"
)

type options struct {
	messages, kills int
	duration        time.Duration
	seed            uint64
	version         string
	link            mqtttest.Pace // of both ends; the zero value is loopback
	bridgeForm      string        // empty for pub and sub
	mqtk            string        // built if empty
}

func main() {
	var o options
	flag.IntVar(&o.messages, "n", 1_000_000, "`number` of messages")
	flag.DurationVar(&o.duration, "duration", 15*time.Minute, "spread the messages and faults over this `time`")
	flag.IntVar(&o.kills, "kills", 200, "`number` of SIGKILLs for each end")
	flag.Uint64Var(&o.seed, "seed", 0, "`number` that fixes the faults (default random)")
	flag.StringVar(&o.version, "V", "5", "protocol `version`: 5 or 311")
	flag.StringVar(&o.mqtk, "mqtk", "", "soak the binary at `PATH` instead of building one")
	flag.StringVar(&o.bridgeForm, "bridge", "", "soak a bridge between two mosquittos instead, in this `form`: session or plain")
	flag.DurationVar(&o.link.RoundTrip, "round-trip", 0, "`time` that each end's link adds to a round trip")
	flag.IntVar(&o.link.BytesASecond, "bandwidth", 0, "`bytes` a second that each end's link carries (default unlimited)")
	flag.Parse()
	if flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "unexpected argument %q\n", flag.Arg(0))
		os.Exit(2)
	}
	if o.seed == 0 {
		o.seed = 1 + rand.Uint64N(1_000_000)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, out io.Writer) error {
	switch {
	case o.version != "5" && o.version != "311":
		return fmt.Errorf("-V is 5 or 311, not %q", o.version)
	case o.duration <= 0:
		return errors.New("-duration must be more than 0")
	case o.bridgeForm != "" && o.bridgeForm != bridgeWithSession && o.bridgeForm != bridgeWithout:
		return fmt.Errorf("-bridge is session or plain, not %q", o.bridgeForm)
	case o.kills < 0:
		return errors.New("-kills must not be negative")
	}
	p := newPlan(o.seed, o.duration, o.kills)
	if least := p.burstMessages(); o.messages < least && o.bridgeForm == "" {
		return fmt.Errorf("-n must be at least %d, so that every fault of this run has messages to hit", least)
	}

	dir, err := os.MkdirTemp("", "mqtk-soak-")
	if err != nil {
		return err
	}
	o.mqtk, err = mqtttest.FindOrBuild(ctx, o.mqtk, dir)
	if err != nil {
		return errors.Join(err, os.RemoveAll(dir))
	}

	if o.bridgeForm != "" {
		if err := runBridgeSoak(ctx, o, dir); err != nil {
			return fmt.Errorf("%w\nFAILED with seed %d; the files are in %s", err, o.seed, dir)
		}
		fmt.Fprintf(out, "Passed with seed %d: %d messages through %d kills of the bridge.\n", o.seed, o.messages, o.kills)
		return os.RemoveAll(dir)
	}

	fmt.Fprintf(out, "Seed %d: %d messages over %v under -V %s, with %d kills of each end.\n", o.seed, o.messages, o.duration, o.version, o.kills)
	s := &soak{options: o, dir: dir, out: out}
	if err := s.run(ctx, p); err != nil {
		return fmt.Errorf("%w\nFAILED with seed %d; the files are in %s", err, o.seed, dir)
	}
	fmt.Fprintf(out, "Passed with seed %d: %d messages, each once and in order, in %v.\n", o.seed, o.messages, s.elapsed())
	return os.RemoveAll(dir)
}
