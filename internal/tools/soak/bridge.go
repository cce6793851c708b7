//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// The forms of -bridge.
const (
	bridgeWithSession = "session"
	bridgeWithout     = "plain"
)

// restartEvery is how many kills pass between two restarts of a broker, which take turns.
const restartEvery = 5

// bridgeSoak moves the messages from one mosquitto to another, where a session collects them.
type bridgeSoak struct {
	options
	dir     string
	log     *os.File
	random  *rand.Rand
	brokers [2]*mqtttest.MosquittoProcess // the source, and the destination
	proxies [2]*mqtttest.Proxy            // between each and the bridge
	fed     int
}

func runBridgeSoak(ctx context.Context, o options, dir string) (err error) {
	s := &bridgeSoak{options: o, dir: dir, random: rand.New(rand.NewPCG(o.seed, 0))}
	s.log, err = os.Create(filepath.Join(dir, "bridge.log"))
	if err != nil {
		return err
	}
	defer s.log.Close()
	for i := range s.brokers {
		s.brokers[i], err = mqtttest.LaunchMosquitto("max_queued_messages 0", "persistence true")
		if err != nil {
			return err
		}
		defer s.brokers[i].Close()
		s.proxies[i], err = mqtttest.LaunchProxy(s.brokers[i].Addr)
		if err != nil {
			return err
		}
		defer s.proxies[i].Close()
		s.proxies[i].Slow(o.link)
	}

	if err := errors.Join(s.collector(ctx, "-E").Run(), s.newBridge(ctx, "--idle", "100ms").Run()); err != nil {
		return err
	}
	for round := 1; round <= o.kills; round++ {
		if err := s.killOnce(ctx, round); err != nil {
			return fmt.Errorf("round %d: %w", round, err)
		}
	}
	if err := errors.Join(s.feed(ctx, o.messages), s.newBridge(ctx, "--idle", "2s").Run()); err != nil {
		return err
	}
	return s.check(ctx)
}

func (s *bridgeSoak) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, s.mqtk, args...)
	cmd.Env = []string{"HOME=" + s.dir}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	cmd.Stderr = s.log
	return cmd
}

func (s *bridgeSoak) collector(ctx context.Context, flags ...string) *exec.Cmd {
	return s.command(ctx, append([]string{"sub", "--session", "collector", "-h", s.brokers[1].Addr, "-q", "2", "-t", topic}, flags...)...)
}

func (s *bridgeSoak) newBridge(ctx context.Context, flags ...string) *exec.Cmd {
	keeping := []string{"--session", "bridge", "-q", "2", "--on-mismatch", "fail"}
	if s.bridgeForm == bridgeWithout {
		keeping = []string{"-c", "-i", "bridge", "-q", "1"}
	}
	ends := []string{"bridge", topic, "-h", s.proxies[0].Addr, "--to", s.proxies[1].Addr, "-V", s.version, "--to-protocol-version", s.version, "--retry", "1m", "--to-retry", "1m"}
	return s.command(ctx, slices.Concat(ends, keeping, flags)...)
}

// feed gives the source all messages up to a serial.
func (s *bridgeSoak) feed(ctx context.Context, last int) error {
	var lines []byte
	for ; s.fed < last; s.fed++ {
		lines = appendLine(lines, s.fed+1)
	}
	pub := s.command(ctx, "pub", "-h", s.brokers[0].Addr, "-q", "2", "-t", topic, "-l")
	pub.Stdin = bytes.NewReader(lines)
	return pub.Run()
}

// killOnce starts a bridge on a new share of the messages, harms one of its connections among them, and then kills it among them.
func (s *bridgeSoak) killOnce(ctx context.Context, round int) error {
	share := s.messages / (s.kills + 1)
	if err := s.feed(ctx, round*share); err != nil {
		return err
	}
	moving := s.afterSome(share)
	bridge := s.newBridge(ctx)
	if err := bridge.Start(); err != nil {
		return err
	}

	err := awaitOrGoOn(ctx, moving)
	if err == nil && (round%restartEvery == 0 || s.random.IntN(2) == 0) {
		moving = s.afterSome(share)
		err = errors.Join(s.harm(round), awaitOrGoOn(ctx, moving))
	}
	_ = bridge.Process.Kill() // If it has ended already, its state says how.
	_ = bridge.Wait()
	if ended := bridge.ProcessState.String(); err == nil && ended != killed {
		return fmt.Errorf("the bridge ended with %q", ended)
	}
	for _, proxy := range s.proxies {
		proxy.Cut() // or a proxy's backlog could reach a broker beside the next process
	}
	return err
}

func (s *bridgeSoak) harm(round int) error {
	if round%restartEvery != 0 {
		s.proxies[s.random.IntN(2)].Cut()
		return nil
	}
	broker := s.brokers[round/restartEvery%2]
	if err := broker.Stop(); err != nil {
		return err
	}
	return broker.Start()
}

// afterSome returns a channel that is closed once a random number of packets has passed at a random end.
func (s *bridgeSoak) afterSome(most int) <-chan struct{} {
	passed := make(chan struct{})
	left := 1 + s.random.IntN(max(1, most))
	s.proxies[s.random.IntN(2)].Expect(func(seen mqtttest.Seen) bool {
		if kind := seen.Packet.Type(); kind < packet.PUBLISH || kind > packet.PUBCOMP {
			return false
		}
		left--
		if left == 0 {
			close(passed)
		}
		return left == 0
	})
	return passed
}

// awaitOrGoOn gives up in time, since a bridge may have finished its share already.
func awaitOrGoOn(ctx context.Context, event <-chan struct{}) error {
	select {
	case <-event:
	case <-time.After(2 * time.Second):
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}

func (s *bridgeSoak) check(ctx context.Context) error {
	path := filepath.Join(s.dir, "output")
	if err := s.collector(ctx, "--output", path, "--idle", "2s").Run(); err != nil {
		return err
	}
	output, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if s.bridgeForm == bridgeWithout {
		return checkLines(firstArrivals(output), s.messages)
	}
	return checkLines(bytes.NewReader(output), s.messages)
}

// firstArrivals drops the repeats that QoS 1 allows.
func firstArrivals(lines []byte) io.Reader {
	var first bytes.Buffer
	seen := map[string]bool{}
	for line := range bytes.Lines(lines) {
		if !seen[string(line)] {
			seen[string(line)] = true
			first.Write(line)
		}
	}
	return &first
}
