//go:build unix

package session_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

// serial is a payload of fixed width, so that a torn line is never a valid one.
const (
	serial      = "%06d"
	serialWidth = len("000000\n")
)

func serialOf(payload []byte) int {
	n, _ := strconv.Atoi(string(payload)) // any other payload counts as 0
	return n
}

// backlog is a session with messages queued for it, behind a proxy.
type backlog struct {
	*e2e.Shell
	proxy        *mqtttest.Proxy
	count, kills int
}

func newBacklog(t *testing.T, version, qos string) *backlog {
	b := &backlog{count: 20_000, kills: 20}
	if testing.Short() {
		b.count, b.kills = 2000, 5
	}
	mosquitto := mqtttest.StartMosquitto(t, e2e.UnboundedQueues)
	b.proxy = mqtttest.StartProxy(t, mosquitto.Addr)
	b.Shell = e2e.NewShell(t, b.proxy.Addr)
	direct := e2e.NewShell(t, mosquitto.Addr)
	b.Program = e2e.ReleaseBuild(t)
	direct.Program = e2e.ReleaseBuild(t)
	b.CreateSession(version, qos)
	direct.Mqtk("pub", "-q", qos, "-t", "line", "-l").Reading(b.lines()).Succeeds()
	return b
}

func (b *backlog) lines() string { return e2e.Numbered(serial, 1, b.count) }

// drain kills one sub after another, each when it has written a message chosen
// at random, and lets the last one finish. It returns the whole lines of their stdout.
func (b *backlog) drain(awaitWritten func(sub *e2e.Process, n int), flags ...string) string {
	var printed strings.Builder
	random := rand.New(rand.NewPCG(3, 0))
	share := b.count / (b.kills + 1)
	for run := range b.kills {
		// However late the kill comes, there is work left for the later runs.
		b.stallAfter((run + 1) * share)
		sub := b.Resume(flags...).Start()
		awaitWritten(sub, run*share+1+random.IntN(share*3/4))
		sub.Kill()
		sub.Stderr.Is("")
		printed.WriteString(wholeLines(sub.Stdout.String()))
	}
	b.proxy.SetHook(nil)
	sub := b.Resume(flags...).Start()
	awaitWritten(sub, b.count)
	sub.Signal(syscall.SIGTERM)
	printed.WriteString(sub.Succeeds().Stdout.String())
	b.IsDrained()
	return printed.String()
}

// stallAfter has later connections carry nothing more to the client once the broker goes past a message.
func (b *backlog) stallAfter(last int) {
	b.proxy.SetHook(func(_ int, d mqtttest.Direction) mqtttest.Hook {
		if d == mqtttest.ToBroker {
			return nil
		}
		stalled := false
		return func(p packet.Packet) []packet.Packet {
			if m, ok := p.(*packet.Publish); stalled || ok && serialOf(m.Payload) > last {
				stalled = true
				return nil
			}
			return []packet.Packet{p}
		}
	})
}

// fileEnd reads the last n bytes of a file that is being written, or gives "" if it has fewer.
func fileEnd(path string, n int) string {
	f, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer f.Close()
	end := make([]byte, n)
	if _, err := f.Seek(-int64(n), io.SeekEnd); err != nil {
		return ""
	}
	if _, err := io.ReadFull(f, end); err != nil {
		return ""
	}
	return string(end)
}

// lastSerial is that of the file's last line, or 0 while that is not whole.
func lastSerial(path string) int {
	return serialOf([]byte(strings.TrimSuffix(fileEnd(path, serialWidth), "\n")))
}

func TestKilledSubLeavesWholeOutputFile(t *testing.T) {
	e2e.InConfirmedModes(t, func(t *testing.T, version, qos string) {
		b := newBacklog(t, version, qos)
		path := filepath.Join(b.Home, "plant.log")
		// Watching the file, and not the acknowledgements, puts kills between a write and its commit.
		printed := b.drain(func(_ *e2e.Process, n int) {
			e2e.Eventually(t, fmt.Sprintf("message %d is written", n), func() bool { return lastSerial(path) >= n })
		}, "--output", path)

		e2e.SameText(t, "stdout", printed, "")
		written := e2e.ReadFile(t, path)
		if qos == "1" {
			written = e2e.FirstArrivals(written)
		}
		e2e.SameText(t, "the file", written, b.lines())
	})
}

func TestKilledSubLosesNothingOnStdout(t *testing.T) {
	e2e.InConfirmedModes(t, func(t *testing.T, version, qos string) {
		b := newBacklog(t, version, qos)
		printed := b.drain(func(sub *e2e.Process, n int) { sub.Stdout.Await(fmt.Sprintf(serial+`\n`, n)) })
		e2e.SameText(t, "stdout without its repeats", e2e.FirstArrivals(printed), b.lines())
	})
}

// killAtPacket starts p, and kills it while the proxy holds its nth packet,
// counting both ways. It returns the highest serial that p sent.
func killAtPacket(t *testing.T, p *e2e.Process, proxy *mqtttest.Proxy, n int, input string) (sent int) {
	t.Helper()
	var mu sync.Mutex
	reached := make(chan struct{})
	released := make(chan struct{})
	defer close(released)
	highest := 0
	hook := func(passing packet.Packet) []packet.Packet {
		mu.Lock()
		if m, ok := passing.(*packet.Publish); ok {
			highest = max(highest, serialOf(m.Payload))
		}
		n--
		due := n == 0
		mu.Unlock()
		if due {
			close(reached)
			<-released
		}
		return []packet.Packet{passing}
	}
	proxy.SetHook(func(int, mqtttest.Direction) mqtttest.Hook { return hook })
	p.Start().Send(input)
	select {
	case <-reached:
	case <-p.Exited:
		t.Fatal("it ended before it was killed")
	case <-time.After(e2e.WaitLimit):
		t.Fatalf("too few packets passed within %v", e2e.WaitLimit)
	}
	p.Kill()
	proxy.Cut()
	proxy.SetHook(nil)
	mu.Lock()
	defer mu.Unlock()
	return highest
}

// lastStored is the highest serial among a session's unsent messages. It reads
// a copy, so that recovering from the crash is left to the next run.
func lastStored(sh *e2e.Shell, name string) (last int) {
	sh.T.Helper()
	dir := sh.T.TempDir()
	e2e.Must(sh.T, os.CopyFS(dir, os.DirFS(sh.StateDir())))
	session, err := store.Dir(dir).Read(name)
	e2e.Must(sh.T, err)
	defer session.Close()
	err = session.Messages(func(m *packet.Message, _ state.Origin) error {
		last = serialOf(m.Payload)
		return nil
	})
	e2e.Must(sh.T, err)
	return last
}

func TestKilledPubDeliversEachCommittedMessageOnce(t *testing.T) {
	const linesPerRun, packetsPerMessage = 100, 4
	kills := 30
	if testing.Short() {
		kills = 8
	}
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		for name, flags := range map[string][]string{"direct": nil, "queue": {"--queue"}} {
			e2e.Parallel(t, name, func(t *testing.T) {
				sh, proxy := e2e.ThroughProxy(t, e2e.UnboundedQueues)
				sh.Program = e2e.ReleaseBuild(t)
				sh.CreateSession(version, "2")

				random := rand.New(rand.NewPCG(3, 0))
				committed := 0
				for run := range kills {
					latest := linesPerRun * packetsPerMessage
					if run%3 == 2 {
						latest = 40 // while it resends what the last run left
					}
					pub := sh.Mqtk(append([]string{"pub", "--session", "out", "-V", version, "-q", "2", "-t", "line", "-l"}, flags...)...)
					sent := killAtPacket(t, pub, proxy, 1+random.IntN(latest), e2e.Numbered(serial, committed+1, committed+linesPerRun))
					pub.Stderr.Is("")
					committed = max(committed, sent, lastStored(sh, "out"))
				}
				if committed < kills*linesPerRun/4 {
					t.Fatalf("only %d messages were committed in %d runs", committed, kills)
				}

				sh.Mqtk("session", "flush", "out").Exits(exit.OK)
				sh.Publish("end\n")
				sub := sh.Resume().Start()
				sub.Stdout.Await(`^end\n`)
				sub.Stdout.Is(e2e.Numbered(serial, 1, committed) + "end\n")
			})
		}
	})
}
