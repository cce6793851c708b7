package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"mqtk/internal/mqtttest"
)

const (
	browseTopics = 200_000
	browseMemory = 300 * megabyte
	browseKey    = 100 * time.Millisecond
	quietTime    = 20 * time.Second
)

// browser is mqtk browse on a pseudo-terminal.
type browser struct {
	cmd      *exec.Cmd
	keyboard *os.File

	mu     sync.Mutex
	screen bytes.Buffer // all that it has written
}

func (b *benchmark) startBrowser(ctx context.Context, port int) (*browser, error) {
	keyboard, device, err := mqtttest.OpenTerminal()
	if err != nil {
		return nil, err
	}
	defer device.Close()
	br := &browser{cmd: b.command(ctx, "browse", port), keyboard: keyboard}
	br.cmd.Stdin, br.cmd.Stdout, br.cmd.Stderr = device, device, device
	br.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	if err := br.cmd.Start(); err != nil {
		return nil, errors.Join(err, keyboard.Close())
	}
	go func() { _, _ = io.Copy(br, keyboard) }() // until the browser ends
	_, err = br.press("", "ping")
	return br, err
}

// command runs mqtk without the user's settings.
func (b *benchmark) command(ctx context.Context, args string, port int) *exec.Cmd {
	cmd := exec.CommandContext(ctx, b.mqtk, strings.Fields(fmt.Sprint(args, " -h 127.0.0.1 -p ", port))...)
	cmd.Env = []string{"TERM=xterm", "LANG=C.UTF-8", "MQTK_CONFIG=" + os.DevNull}
	return cmd
}

func (br *browser) Write(p []byte) (int, error) {
	br.mu.Lock()
	defer br.mu.Unlock()
	return br.screen.Write(p)
}

// since returns what was written after so many bytes.
func (br *browser) since(offset int) []byte {
	br.mu.Lock()
	defer br.mu.Unlock()
	return bytes.Clone(br.screen.Bytes()[offset:])
}

// press returns how long it takes until a key has put some text on the screen.
func (br *browser) press(key, effect string) (time.Duration, error) {
	before := len(br.since(0))
	start := time.Now()
	_, err := br.keyboard.WriteString(key)
	for err == nil && !bytes.Contains(br.since(before), []byte(effect)) {
		time.Sleep(time.Millisecond)
		if time.Since(start) > 10*time.Second {
			err = fmt.Errorf("the key %q did not show %q", key, effect)
		}
	}
	return time.Since(start), err
}

// usage reads its peak memory and its processor time.
func (br *browser) usage() (peak memory, busy time.Duration) {
	read := func(file, pattern string) (sum int64) {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", br.cmd.Process.Pid, file)) // without it, the figure is unknown
		for i, digits := range regexp.MustCompile(pattern).FindStringSubmatch(string(text)) {
			if n, _ := strconv.ParseInt(digits, 10, 64); i > 0 {
				sum += n
			}
		}
		return sum
	}
	const tick = 10 * time.Millisecond
	return memory{Bytes: read("status", `VmHWM:\s*(\d+)`) << 10}, tick * time.Duration(read("stat", `\)(?: \S+){11} (\d+) (\d+)`))
}

func (br *browser) stop() {
	if br != nil {
		_ = errors.Join(br.cmd.Process.Kill(), br.cmd.Wait(), br.keyboard.Close()) // the figures are taken
	}
}

// reportBrowse measures the browser on real mosquitto, first under load and then in quiet.
func (b *benchmark) reportBrowse(ctx context.Context) (met bool, err error) {
	broker, err := mqtttest.LaunchMosquitto()
	if err != nil {
		return false, err
	}
	defer broker.Close()
	busyMet, err := b.reportBusyBrowser(ctx, broker.Port)
	if err != nil {
		return false, err
	}

	br, err := b.startBrowser(ctx, broker.Port)
	defer br.stop()
	if err != nil {
		return false, err
	}
	time.Sleep(2 * time.Second) // for the retained messages
	_, before := br.usage()
	written := len(br.since(0))
	time.Sleep(quietTime)
	_, after := br.usage()
	share := 100 * (after - before).Seconds() / quietTime.Seconds()
	fmt.Fprintf(b.out, "browse, quiet for %v: %.2f%% of a core, %d bytes written. Under 1%%: %s\n", quietTime, share, len(br.since(written)), verdict(share < 1))
	return busyMet && share < 1, nil
}

func (b *benchmark) reportBusyBrowser(ctx context.Context, port int) (met bool, err error) {
	br, err := b.startBrowser(ctx, port)
	defer br.stop()
	if err != nil {
		return false, err
	}
	messages := 4 * b.messages
	lines, feed := io.Pipe()
	defer lines.Close()
	go writeFleet(feed, messages)
	publisher := b.command(ctx, "pub --json --rate 50k", port)
	publisher.Stdin = lines
	published := make(chan error, 1)
	start := time.Now()
	go func() { published <- publisher.Run() }()

	var slowest time.Duration
	for len(published) == 0 {
		for _, step := range [][2]string{{"?", "closes"}, {"x", "Message"}, {"s", "busiest"}, {"s", "──"}, {"/7", "showing"}, {"\x15\r", "──"}} {
			took, err := br.press(step[0], step[1])
			if err != nil {
				return false, err
			}
			slowest = max(slowest, took)
			time.Sleep(170 * time.Millisecond)
		}
	}
	peak, _ := br.usage()
	met = slowest <= browseKey && peak.Bytes > 0 && peak.Bytes <= browseMemory
	fmt.Fprintf(b.out, "\nbrowse, %d topics at %.0f messages a second: the slowest key %v, peak %v. Within %v and %v: %s\n", min(messages, browseTopics),
		float64(messages)/time.Since(start).Seconds(), slowest.Round(time.Millisecond), peak, browseKey, memory{Bytes: browseMemory}, verdict(met))
	return met, <-published
}

// writeFleet has all devices in one branch, which is the hardest to sort. The first few are retained.
func writeFleet(to *io.PipeWriter, messages int) {
	out := bufio.NewWriter(to)
	for i := range messages {
		fmt.Fprintf(out, `{"topic":"fleet/dev%d/state","retain":%t,"payload":%s}`+"\n", i*7919%browseTopics, i < 1000, firstPayload)
	}
	to.CloseWithError(out.Flush())
}
