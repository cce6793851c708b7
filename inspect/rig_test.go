package inspect

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mqtk/internal/broker"
	"mqtk/internal/client"
	"mqtk/internal/mqtttest"
	"mqtk/internal/output"
	"mqtk/internal/packet"
)

const (
	testPrefix = "test/prefix"
	// latency is what a step takes each way.
	latency = 5 * time.Millisecond
	// restartCue on stderr has the rig restart its broker.
	restartCue = "restart the broker now"
)

// rig is the sandbox broker behind a proxy that rewrites packets, in virtual time.
type rig struct {
	options
	t     *testing.T
	proxy *mqtttest.Proxy

	// Set before a run.
	faults   []fault
	forgets  bool // a restart loses all state
	downtime time.Duration
	onStep   func(n int)

	mu      sync.Mutex
	sandbox *broker.Broker
	down    bool
	wires   map[int]*wire
	visits  map[string][]*wire // by client id
	steps   int
	stderr  strings.Builder
}

// wire is one connection, as the client made it.
type wire struct {
	rig     *rig
	number  int
	connect packet.Connect
	earlier []*wire // with the same client id
	resumed bool
	sent    []packet.Packet // by the client
	held    []packet.Packet // for a fault's own use
}

// inVersions runs a test in virtual time under 3.1.1 and 5.
func inVersions(t *testing.T, test func(*testing.T, *rig)) {
	for _, v := range []packet.Version{packet.V311, packet.V5} {
		inVersion(t, v, test)
	}
}

func inVersion(t *testing.T, v packet.Version, test func(*testing.T, *rig)) {
	t.Run(v.String(), func(t *testing.T) {
		t.Parallel()
		withRig(t, v, func(r *rig) { test(r.t, r) })
	})
}

func withRig(t *testing.T, v packet.Version, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{options: defaults(), t: t, sandbox: broker.New(broker.Options{}), wires: map[int]*wire{}, visits: map[string][]*wire{}}
		r.downtime = 2 * time.Second
		r.prefix = testPrefix
		r.maxPayload = 20_000
		r.maxQueue = 100
		r.restartWait = time.Minute
		r.client = client.Options{Broker: r, Timeout: 10 * time.Second, Connect: packet.Connect{Version: v, ClientID: "random", Clean: true, KeepAlive: 6}}
		r.proxy = mqtttest.PipeProxy(func(conn net.Conn) { r.broker().ServeConn(conn) })
		r.proxy.SetHook(r.hook)
		defer func() {
			r.proxy.Close()
			_ = r.broker().Close()
		}()
		test(r)
	})
}

func (r *rig) version() packet.Version { return r.client.Connect.Version }

func (r *rig) broker() *broker.Broker {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.sandbox
}

func (r *rig) replaceBroker(opts broker.Options) {
	_ = r.broker().Close()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sandbox = broker.New(opts)
}

func (r *rig) String() string { return "mqtt://rig" }

func (r *rig) Dial(ctx context.Context) (net.Conn, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.down {
		return nil, errors.New("connection refused")
	} else if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return r.proxy.Pipe(), nil
}

func (r *rig) hook(number int, d mqtttest.Direction) mqtttest.Hook {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.wires[number] == nil {
		r.wires[number] = &wire{rig: r, number: number}
	}
	w := r.wires[number]
	return func(p packet.Packet) []packet.Packet {
		r.mu.Lock()
		defer r.mu.Unlock()
		w.record(d, p)
		if isStep(p) {
			r.steps++
			if r.onStep != nil {
				r.onStep(r.steps)
			}
			w.sleep(latency)
		}
		out := []packet.Packet{p}
		for _, f := range r.faults {
			var next []packet.Packet
			for _, p := range out {
				next = append(next, f(w, d, p)...)
			}
			out = next
		}
		return out
	}
}

// isStep leaves out the bulk of a queue, so that a random step may lie in any check.
func isStep(p packet.Packet) bool {
	switch p := p.(type) {
	case *packet.Ack:
		return p.ID < 3
	case *packet.Publish:
		return numberOf(p) < 2
	}
	return true
}

// numberOf is -1 for a message that is not one of a series.
func numberOf(p *packet.Publish) int {
	if n, err := strconv.Atoi(string(p.Payload)); err == nil {
		return n
	}
	return -1
}

func (w *wire) record(d mqtttest.Direction, p packet.Packet) {
	switch p := p.(type) {
	case *packet.Connect:
		w.connect, w.earlier = *p, w.rig.visits[p.ClientID]
		w.rig.visits[p.ClientID] = append(w.earlier, w)
	case *packet.Connack:
		w.resumed = p.SessionPresent()
	}
	if d == mqtttest.ToBroker {
		w.sent = append(w.sent, packet.Clone(p, w.connect.Version))
	}
}

// sleep holds up this direction of this connection alone.
func (w *wire) sleep(d time.Duration) {
	w.rig.mu.Unlock()
	defer w.rig.mu.Lock()
	time.Sleep(d)
}

// sentOn returns the packets of one kind that the client sent on the connections.
func sentOn[T packet.Packet](wires ...*wire) (found []T) {
	for _, w := range wires {
		for _, p := range w.sent {
			if p, ok := p.(T); ok {
				found = append(found, p)
			}
		}
	}
	return found
}

// Write is stderr.
func (r *rig) Write(text []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if strings.Contains(string(text), restartCue) {
		r.down = r.downtime > 0
		r.proxy.Cut()
		time.AfterFunc(r.downtime, func() {
			if r.forgets {
				r.replaceBroker(broker.Options{})
			}
			r.mu.Lock()
			defer r.mu.Unlock()
			r.down = false
		})
	}
	return r.stderr.Write(text)
}

// outcome is a finished run.
type outcome struct {
	*report
	t      *testing.T
	err    error
	took   time.Duration
	stdout string
}

func (r *rig) run(mode func(*inspector) error) outcome { return r.runUntil(r.t.Context(), mode) }

func (r *rig) runUntil(ctx context.Context, mode func(*inspector) error) outcome {
	const hung = 15 * time.Minute
	ctx, cancel := context.WithTimeout(ctx, hung)
	defer cancel()
	var stdout strings.Builder
	start := time.Now()
	report, err := examine(ctx, r.options, &output.Streams{Out: output.Stream{Writer: &stdout}, Err: output.Stream{Writer: r, Live: true}}, mode)
	o := outcome{report, r.t, err, time.Since(start), stdout.String()}
	if o.took >= hung {
		r.t.Fatalf("the run hung, after:\n%v", o)
	}
	time.Sleep(10 * latency) // for what is still on its way
	return o
}

func (o outcome) String() string {
	text := fmt.Sprintf("error: %v", o.err)
	for _, c := range o.Checks {
		text += fmt.Sprintf("\n%s %s: %s", c.Status, c.ID, c.Observed)
	}
	return text
}

func (o outcome) check(id string) check {
	for _, c := range o.Checks {
		if c.ID == id {
			return c
		}
	}
	return check{}
}

func (o outcome) want(id string, s status, observed string) {
	o.t.Helper()
	if c := o.check(id); c.Status != s || !strings.Contains(c.Observed, observed) {
		o.t.Errorf("want %s %s: …%s…, got:\n%v", s, id, observed, o)
	}
}

func (o outcome) wantNoFindings() {
	o.t.Helper()
	if o.err != nil || o.count(warn)+o.count(fail) > 0 {
		o.t.Errorf("want no findings, got:\n%v", o)
	}
}

// connectDirectly connects to the sandbox itself, past the proxy and its faults.
func (r *rig) connectDirectly(who identity) *rawConn {
	r.t.Helper()
	l := &inspector{options: r.options, ctx: r.t.Context()}
	l.client.Broker, l.client.Connect = directBroker{r}, packet.Connect{Version: packet.V5}
	p, err := l.connectRaw(who)
	must(r.t, err)
	return p
}

type directBroker struct{ *rig }

func (b directBroker) Dial(context.Context) (net.Conn, error) {
	near, far := mqtttest.Pipe()
	b.broker().ServeConn(far)
	return near, nil
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The modes that need an option, as the commands set them.
func watchAWhile(l *inspector) error {
	l.count = 12
	return l.watch()
}

func surveyLimits(l *inspector) error {
	l.searchLimits = true
	return l.surveyBroker()
}

var modes = map[string]func(*inspector) error{
	"overview": (*inspector).overview, "keepalive": (*inspector).keepAlive, "watch": watchAWhile,
	"session": (*inspector).persistence, "restart": (*inspector).restart, "broker": surveyLimits,
}

// inModes runs a test for each mode that needs no stored session.
func inModes(t *testing.T, test func(t *testing.T, mode func(*inspector) error)) {
	t.Parallel()
	for name, mode := range modes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, mode)
		})
	}
}
