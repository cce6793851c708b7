package inspect

import (
	"context"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mqtk/internal/packet"
)

// stall has the broker stop answering, on all connections, from a step on. It returns what stderr has had since.
func (r *rig) stall(step int) (since func() string) {
	from := -1
	r.onStep = func(n int) {
		if n == step {
			from = r.stderr.Len()
			r.proxy.Freeze()
		}
	}
	return func() string {
		if from < 0 {
			return ""
		}
		return r.stderr.String()[from:]
	}
}

func TestStalledBrokerPassesNothingMore(t *testing.T) {
	// These judge what an earlier step has brought.
	afterTheFact := []string{"session.order_qos1", "session.order_qos2", askRestartSession.id, askRestartQueue.id}
	inModes(t, func(t *testing.T, mode func(*inspector) error) {
		for _, v := range []packet.Version{packet.V311, packet.V5} {
			atMoments(t, v, mode, func(*rig) {}, 24, func(r *rig, step int, _ *rand.Rand) {
				since := r.stall(step)
				o := r.run(mode)
				for _, c := range o.Checks {
					beganSince := regexp.MustCompile(`checking ` + c.ID + `\b`).MatchString(since())
					if c.Status == pass && beganSince && !slices.Contains(afterTheFact, c.ID) {
						r.t.Errorf("%s passed with no broker:\n%v", c.ID, o)
					}
				}
				if o.check(askHold.id).Status == pass && o.KeepAlive.Answered < o.KeepAlive.Sent {
					r.t.Errorf("a half-open connection passed for one that is held:\n%v", o)
				}
			})
		}
	})
}

// A stall while the check itself runs must not turn its finding into a pass.
func TestStallHidesNoFault(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs each broken broker five times")
	}
	inBreakages(t, func(t *testing.T, b breakage, v packet.Version) {
		var during []int
		withRig(t, v, func(r *rig) {
			b.applyTo(r)
			r.onStep = func(n int) {
				log := r.stderr.String()
				if last := log[max(0, strings.LastIndex(log, "checking ")):]; strings.HasPrefix(last, "checking "+b.id) && !strings.Contains(last, "cleaning") || b.mode == "keepalive" {
					during = append(during, n)
				}
			}
			r.run(modes[b.mode])
		})
		for _, step := range during[max(0, len(during)-stallSteps):] {
			withRig(t, v, func(r *rig) {
				b.applyTo(r)
				r.stall(step)
				if o := r.run(modes[b.mode]); o.check(b.id).Status == pass {
					r.t.Errorf("with a stall at step %d:\n%v", step, o)
				}
			})
		}
	})
}

// stallSteps is how many of a check's last steps are tried.
const stallSteps = 4

// flood publishes without end, until stop is called.
func (r *rig) flood(messages func() []packet.Message) (stop func()) {
	ctx, cancel := context.WithCancel(r.t.Context())
	p := r.connectDirectly(cleanIdentity())
	go func() {
		for tick := time.Tick(100 * time.Millisecond); ctx.Err() == nil; <-tick {
			for _, m := range messages() {
				p.send(&packet.Publish{Message: m})
			}
		}
	}()
	return func() {
		cancel()
		p.disconnect()
		time.Sleep(time.Second)
	}
}

// floodEveryone subscribes each client to another topic, with the very texts that the checks look for.
func (r *rig) floodEveryone() (stop func()) {
	var noise []packet.Message
	for _, text := range []string{"live", "kept", "queued", "once", "gone", "end", "#", "7", "19"} {
		noise = append(noise, message("noise", 0, text))
	}
	r.faults = append(r.faults, hideInjected, replace(down, func(_ *wire, p *packet.Connack) packets {
		if p.Code != packet.Success {
			return packets{p}
		}
		return packets{p, &packet.Publish{Message: noise[0]}}
	}), replace(up, func(_ *wire, p *packet.Connect) packets {
		return packets{p, &packet.Subscribe{ID: injectedID, Subscriptions: []packet.Subscription{{Filter: "noise"}}}}
	}))
	return r.flood(func() []packet.Message { return noise })
}

func TestFloodOnOtherTopicsChangesNothing(t *testing.T) {
	inModes(t, func(t *testing.T, mode func(*inspector) error) {
		inVersions(t, func(_ *testing.T, r *rig) {
			defer r.floodEveryone()()
			o := r.run(mode)
			o.wantNoFindings()
			if o.Features != nil && o.Features.SysVersion != "" {
				r.t.Errorf("the version is %q", o.Features.SysVersion)
			}
		})
	})
}

func TestFloodHidesNoFault(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs each broken broker again, under a flood")
	}
	inBreakages(t, func(t *testing.T, b breakage, v packet.Version) {
		withRig(t, v, func(r *rig) {
			b.applyTo(r)
			defer r.floodEveryone()()
			r.run(modes[b.mode]).want(b.id, b.status, "")
		})
	})
}

func TestFloodOnTheRunsOwnTopicsEnds(t *testing.T) {
	inModes(t, func(t *testing.T, mode func(*inspector) error) {
		inVersions(t, func(t *testing.T, r *rig) {
			var noise []packet.Message
			r.faults = []fault{edit(up, func(_ *wire, p *packet.Subscribe) {
				if filter := unshared(p.Subscriptions[0].Filter); !strings.ContainsAny(filter, "+#") {
					noise = append(noise, message(filter, 0, "noise"))
				}
			})}
			defer r.flood(func() []packet.Message {
				r.mu.Lock()
				defer r.mu.Unlock()
				return noise
			})()
			if o := r.run(mode); o.took > time.Minute || o.err != nil {
				t.Errorf("it took %v:\n%v", o.took, o)
			}
		})
	})
}

var accessRules = map[string][]fault{
	"subscribe refused": {editFilters(func(string) string { return "denied" }), edit(down, func(w *wire, p *packet.Suback) {
		for i := range p.Reasons {
			p.Reasons[i] = packet.UnspecifiedError
			if w.connect.Version == packet.V5 {
				p.Reasons[i] = packet.NotAuthorized
			}
		}
	})},
	"subscribe ignored":     {drop(up, always[*packet.Subscribe])},
	"subscribe in vain":     {editFilters(func(string) string { return "denied" })},
	"subscribe hangs up":    {replace(up, func(*wire, *packet.Subscribe) packets { return hangUp })},
	"publish dropped":       {divertPublish},
	"publish refused":       {divertPublish, edit(down, func(_ *wire, p *packet.Ack) { p.Reason = packet.NotAuthorized })},
	"publish unanswered":    {drop(up, always[*packet.Publish])},
	"publish hangs up":      {hangUpOn(func(*packet.Publish) bool { return true })},
	"only one id is let in": denyLogin(func(w *wire) bool { return w.connect.ClientID != device.id }),
}

var divertPublish = edit(up, func(_ *wire, p *packet.Publish) { p.Topic, p.Retain = []byte("denied"), false })

func TestAccessRulesGiveSkips(t *testing.T) {
	needNoTopic := []string{"connack.accepted", "connack.reserved", "connack.session_present",
		"keepalive.negotiated", "keepalive.ping", "keepalive.hold", "keepalive.timeout"}
	needOnlyIDs := []string{"session.clean_start", "session.first", "session.resume", "session.clean_over", "session.discarded",
		"session.empty", "session.takeover", "session.expiry", "broker.versions"}
	inModes(t, func(t *testing.T, mode func(*inspector) error) {
		for name, rules := range accessRules {
			t.Run(name, func(t *testing.T) {
				inVersions(t, func(t *testing.T, r *rig) {
					mayPass := slices.Concat(needNoTopic, needOnlyIDs)
					r.faults = rules
					if strings.HasPrefix(name, "only one id") {
						asDevice(r)
						mayPass = needNoTopic
					}
					o := r.run(mode)
					o.wantNoFindings()
					for _, c := range o.Checks {
						if !slices.Contains(mayPass, c.ID) {
							o.want(c.ID, skip, "")
						}
					}
					if strings.Contains(r.stderr.String(), "could not remove") {
						t.Errorf("nothing was made, yet: %s", &r.stderr)
					}
					r.wantNoTrace()
				})
			})
		}
	})
}
