package mosquitto_test

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// trial is a command line, and all that it needs to run.
type trial struct {
	// line starts with pub, sub or req. It is given -h and -p, unless it holds $PORT or $SOCKET.
	line     string
	stdin    string
	files    map[string]string // in its directory
	frontend frontend          // nil for plain TCP
	before   []string          // lines for mosquitto_pub, which run first
	after    []string          // lines that run once it has subscribed, or sent its request
	exit     exit.Code
}

// outcome is what a trial printed, and how and what it sent.
type outcome struct {
	stdout, stderr string
	pid            int
	arrival        string // as the frontend saw it
	packets        []packet.Packet
}

var shellWord = regexp.MustCompile(`'[^']*'|[^ ]+`)

// shellWords splits a line at spaces, except between single quotes.
func shellWords(line string) []string {
	words := shellWord.FindAllString(line, -1)
	for i := range words {
		words[i] = strings.Trim(words[i], "'")
	}
	return words
}

func (tr trial) has(words ...string) bool {
	return slices.ContainsFunc(shellWords(tr.line), func(word string) bool { return slices.Contains(words, word) })
}

// starter prepares pub, sub or req of one of the two tools.
type starter func(sh *e2e.Shell, command string, args []string) *e2e.Process

// startMqtk does without the race detector, which would take most of the time of so many short runs.
func startMqtk(sh *e2e.Shell, command string, args []string) *e2e.Process {
	sh.Program = e2e.ReleaseBuild(sh.T)
	return sh.Mqtk(append([]string{command}, args...)...)
}

func startMosquittoClient(sh *e2e.Shell, command string, args []string) *e2e.Process {
	return sh.Tool("mosquitto_"+strings.Replace(command, "req", "rr", 1), args...)
}

// run gives the trial a broker of its own.
func (tr trial) run(t *testing.T, start starter) (o outcome) {
	t.Helper()
	if tr.exit == exit.TimedOut {
		e2e.SkipIfShort(t, "it waits for -W to run out")
	}
	broker := mqtttest.StartMosquitto(t)
	defer broker.Close()
	proxy := mqtttest.StartProxy(t, broker.Addr)
	sh := e2e.WithoutBroker(t)
	publish := func(lines []string, more ...string) {
		for _, line := range lines {
			sh.Tool("mosquitto_pub", slices.Concat([]string{"-h", "127.0.0.1", "-p", e2e.PortOf(t, broker.Addr)}, shellWords(line), more)...).Succeeds()
		}
	}

	sent := recordPackets(proxy)
	sh.WriteFiles(tr.files)
	place := strconv.Itoa(proxy.Port)
	arrival := func() string { return "" }
	if tr.frontend != nil {
		place, arrival = tr.frontend(sh, proxy)
	}
	words := shellWords(strings.NewReplacer("$PORT", place, "$SOCKET", place).Replace(tr.line))
	if !strings.Contains(tr.line, "$PORT") && !strings.Contains(tr.line, "$SOCKET") {
		words = slices.Insert(words, 1, "-h", "127.0.0.1", "-p", place)
	}

	publish(tr.before)
	ready := proxy.ExpectType(packet.SUBACK)
	gone := proxy.ExpectType(packet.DISCONNECT)
	if words[0] == "req" {
		ready = proxy.ExpectType(packet.PUBLISH)
	} else if tr.has("-U", "--unsubscribe") {
		ready = proxy.ExpectType(packet.UNSUBACK)
	}

	p := start(sh, words[0], words[1:]).Reading(tr.stdin).InDirectory(sh.Home)
	p.Start()
	if len(tr.after) > 0 {
		select {
		case <-p.Exited:
		case seen := <-ready.C:
			publish(tr.after, correlationFlags(seen.Packet)...)
		case <-time.After(e2e.WaitLimit):
		}
	}
	p.Exits(tr.exit)
	if filepath.Base(p.Cmd.Path) != "mosquitto_rr" { // which may close without a DISCONNECT
		gone.Wait(t)
	}
	return outcome{p.Stdout.String(), p.Stderr.String(), p.Cmd.Process.Pid, arrival(), sent()}
}

// correlationFlags make mosquitto_pub send a request's correlation data back, as a responder does.
func correlationFlags(p packet.Packet) []string {
	if request, ok := p.(*packet.Publish); ok && request.Props.Text(packet.CorrelationData) != "" {
		return []string{"-D", "publish", "correlation-data", request.Props.Text(packet.CorrelationData)}
	}
	return nil
}

// recordPackets returns a function that lists what clients have sent so far.
func recordPackets(proxy *mqtttest.Proxy) func() []packet.Packet {
	var mu sync.Mutex
	var packets []packet.Packet
	proxy.SetHook(func(_ int, d mqtttest.Direction) mqtttest.Hook {
		if d == mqtttest.ToClient {
			return nil
		}
		return func(p packet.Packet) []packet.Packet {
			mu.Lock()
			defer mu.Unlock()
			packets = append(packets, p)
			return []packet.Packet{p}
		}
	})
	return func() []packet.Packet {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(packets)
	}
}

// wire has a line for each packet, with the parts that its description hides or shortens.
func (o *outcome) wire() string {
	var lines strings.Builder
	for _, p := range o.packets {
		lines.WriteString(p.String())
		switch p := p.(type) {
		case *packet.Connect:
			if secrets := string(p.Password) + p.Props.Text(packet.AuthData); secrets != "" {
				fmt.Fprintf(&lines, " secrets=%q", secrets)
			}
		case *packet.Publish:
			if len(p.Payload) > 40 {
				fmt.Fprintf(&lines, " sha256=%x", sha256.Sum256(p.Payload))
			}
		}
		lines.WriteString("\n")
	}
	return lines.String()
}
