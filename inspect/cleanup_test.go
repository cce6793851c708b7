package inspect

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"mqtk/internal/packet"
)

// device is the client that -i names.
var device = identity{"device", true, packet.NeverExpires}

// wantNoTrace asks the sandbox itself for the sessions and retained messages of a run.
func (r *rig) wantNoTrace() {
	r.t.Helper()
	r.mu.Lock()
	var ids, topics []string
	for _, w := range r.wires {
		if id := w.connect.ClientID; len(w.earlier) == 0 && id != device.id && id != "" {
			ids = append(ids, id)
		}
		topics = append(topics, w.topics()...)
	}
	r.mu.Unlock()
	for _, topic := range topics {
		if isAlias := topic == ""; !isAlias && !strings.HasPrefix(topic, testPrefix+"/") {
			r.t.Errorf("%s is outside the prefix", topic)
		}
	}
	for _, id := range ids {
		if r.holdsSession(id) {
			r.t.Errorf("the session of %s is left", id)
		}
	}
	p := r.connectDirectly(cleanIdentity())
	defer p.disconnect()
	err := p.subscribe(testPrefix+"/#", 0)
	must(r.t, err)
	if left, err := expect[*packet.Publish](p, packet.PUBLISH); !errors.Is(err, errTimeout) {
		r.t.Errorf("a retained message is left: %v, %v", left, err)
	}
}

// topics are those that the client used, less its subscriptions to $SYS.
func (w *wire) topics() (topics []string) {
	if w.connect.Will != nil {
		topics = append(topics, string(w.connect.Will.Topic))
	}
	for _, p := range sentOn[*packet.Publish](w) {
		topics = append(topics, string(p.Topic))
	}
	for _, p := range sentOn[*packet.Subscribe](w) {
		for _, s := range p.Subscriptions {
			if !strings.HasPrefix(s.Filter, "$SYS/") {
				topics = append(topics, unshared(s.Filter))
			}
		}
	}
	return topics
}

// holdsSession ends the session by looking.
func (r *rig) holdsSession(id string) bool {
	p := r.connectDirectly(identity{id, true, 0})
	defer p.disconnect()
	return p.Connack.SessionPresent()
}

// atMoments runs a mode once to count its steps. It then calls test with fresh rigs, and for each a
// step: all of the first few, and a seeded choice of the others.
func atMoments(t *testing.T, v packet.Version, mode func(*inspector) error, setUp func(*rig), samples int, test func(r *rig, step int, random *rand.Rand)) {
	if testing.Short() {
		samples = 1
	}
	var steps int
	withRig(t, v, func(r *rig) {
		setUp(r)
		r.run(mode)
		r.mu.Lock() // a last DISCONNECT may still be on its way
		defer r.mu.Unlock()
		steps = r.steps
	})
	random := rand.New(rand.NewPCG(1, uint64(v)))
	for i, step := range random.Perm(steps)[:min(steps, samples)] {
		if i < samples/8 {
			step = i
		}
		t.Run(fmt.Sprintf("%v/step %d", v, step+1), func(t *testing.T) {
			withRig(t, v, func(r *rig) {
				setUp(r)
				test(r, step+1, random)
			})
		})
	}
}

// interrupt is Ctrl-C at a step, or a little after it.
func (r *rig) interrupt(mode func(*inspector) error, step int, random *rand.Rand) {
	ctx, cancel := context.WithCancel(r.t.Context())
	defer cancel()
	delay := []time.Duration{0, latency / 2, latency, 3 * latency / 2, 100 * time.Millisecond}[random.IntN(5)]
	var pressed time.Time
	r.onStep = func(n int) {
		if n == step {
			pressed = time.Now().Add(delay)
			time.AfterFunc(delay, cancel)
		}
	}
	o := r.runUntil(ctx, mode)
	r.mu.Lock()
	defer r.mu.Unlock()
	if !pressed.IsZero() && time.Since(pressed) > 2*time.Second {
		r.t.Errorf("it ran for %v after Ctrl-C", time.Since(pressed))
	}
	if o.count(warn)+o.count(fail) > 0 {
		r.t.Errorf("Ctrl-C made a finding:\n%v", o)
	}
}

// restartAtOnce keeps the broker in reach, without which nothing can be removed.
func restartAtOnce(r *rig) { r.downtime = 0 }

func TestInterruptLeavesNothing(t *testing.T) {
	inModes(t, func(t *testing.T, mode func(*inspector) error) {
		for _, v := range []packet.Version{packet.V311, packet.V5} {
			atMoments(t, v, mode, restartAtOnce, 32, func(r *rig, step int, random *rand.Rand) {
				r.interrupt(mode, step, random)
				r.wantNoTrace()
			})
		}
	})
}

func TestExpiryFlagLeavesNothing(t *testing.T) {
	inVersion(t, packet.V5, func(_ *testing.T, r *rig) {
		r.client.Connect.Props = packet.Properties{}.WithNumber(packet.SessionExpiry, 600)
		r.run((*inspector).keepAlive).wantNoFindings()
		r.wantNoTrace()
	})
}

func TestLeftoversAreNamed(t *testing.T) {
	inVersions(t, func(t *testing.T, r *rig) {
		r.downtime = 2 * r.restartWait
		o := r.run((*inspector).restart)
		if o.err == nil || !strings.Contains(o.err.Error(), "did not come back") {
			t.Error(o)
		}
		for _, want := range []string{"could not remove the retained message on " + testPrefix, "the session of mqtk"} {
			if !strings.Contains(r.stderr.String(), want) {
				t.Errorf("stderr lacks %q: %s", want, &r.stderr)
			}
		}
	})
}
