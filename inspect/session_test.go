package inspect

import (
	"strings"
	"testing"
	"time"

	"mqtk/internal/connect"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

func TestNoSessionsIsOneFindingAndNoEmptyPass(t *testing.T) {
	inVersions(t, func(_ *testing.T, r *rig) {
		r.faults = []fault{keepNoSessions}
		o := r.run((*inspector).persistence)
		for _, id := range []string{"session.clean_over", "session.discarded", askSubscriptions.id, askDiscards.id, askExpiry.id} {
			o.want(id, skip, "")
		}
	})
}

func TestGrantedExpiryOfZeroGivesSkips(t *testing.T) {
	inVersion(t, packet.V5, func(_ *testing.T, r *rig) {
		r.faults = []fault{keepNoSessions, announce(packet.SessionExpiry, 0)}
		o := r.run((*inspector).persistence)
		o.wantNoFindings()
		for _, id := range []string{"session.resume", askSubscriptions.id, askResend.id, askExpiry.id} {
			o.want(id, skip, "expiry")
		}
	})
}

func TestMQTT31HasNoFlagsToJudge(t *testing.T) {
	inModes(t, func(t *testing.T, mode func(*inspector) error) {
		inVersion(t, packet.V31, func(_ *testing.T, r *rig) {
			o := r.run(mode)
			o.wantNoFindings()
			o.want(askReserved.id, skip, "no flags")
			r.wantNoTrace()
		})
	})
}

func TestRepeatAtQoS1IsAllowed(t *testing.T) {
	inVersions(t, func(_ *testing.T, r *rig) {
		r.faults = []fault{doubleQueued(1)}
		r.run((*inspector).persistence).wantNoFindings()
	})
}

func TestQueuedQoS0IsReported(t *testing.T) {
	t.Parallel()
	queueIt := replace(down, func(_ *wire, p *packet.Publish) packets {
		if strings.HasSuffix(string(p.Topic), "/queue/0") {
			return packets{&packet.Publish{Message: message(string(p.Topic), 0, "at most once")}, p}
		}
		return packets{p}
	})
	for want, faults := range map[bool][]fault{false: nil, true: {queueIt}} {
		inVersions(t, func(t *testing.T, r *rig) {
			r.faults = faults
			if got := r.run((*inspector).persistence).Session.QueuesQoS0; got == nil || *got != want {
				t.Errorf("want %v, got %v", want, got)
			}
		})
	}
}

func TestSlowQueueIsWaitedFor(t *testing.T) {
	inVersions(t, func(_ *testing.T, r *rig) {
		r.client.Connect.Props = packet.Properties{}.WithNumber(packet.ReceiveMaximum, 10)
		r.faults = []fault{edit(up, func(w *wire, p *packet.Ack) {
			if w.resumed && p.Kind == packet.PUBACK && p.ID%10 == 0 {
				w.sleep(time.Second)
			}
		})}
		r.run((*inspector).persistence).want("session.queue_qos1", pass, "300 of 300")
	})
}

func TestRestartCommand(t *testing.T) {
	t.Parallel()
	for command, wantErr := range map[string]string{
		"echo " + restartCue: "",
		"exit 0":             "the broker was not restarted within 1m",
		"exit 3":             "the restart command failed: exit status 3",
	} {
		t.Run(command, func(t *testing.T) {
			inVersions(t, func(t *testing.T, r *rig) {
				r.restartCommand = command
				o := r.run((*inspector).restart)
				if wantErr == "" {
					o.wantNoFindings()
					o.want(askRestartSession.id, pass, "")
				} else if !strings.HasPrefix(o.Error, wantErr) || o.check(askRestartSession.id).ID != "" {
					t.Errorf("want %q and no verdict, got:\n%v", wantErr, o)
				}
				r.wantNoTrace()
			})
		})
	}
}

// storeDevice returns a mode that opens the device's stored session anew for each run.
func (r *rig) storeDevice() func(*inspector) error {
	lock, err := store.Dir(r.t.TempDir()).Lock(r.t.Context(), "plant", 0)
	must(r.t, err)
	r.t.Cleanup(lock.Unlock)
	must(r.t, lock.Create(func(s *store.Session) error {
		s.Broker = r.String()
		s.ClientID = device.id
		s.Expiry = device.expiry
		s.Belief = state.Belief{Held: true, Expiry: device.expiry}
		return s.Save()
	}))
	return func(l *inspector) error {
		s, err := lock.Open()
		must(r.t, err)
		defer s.Close()
		l.client = l.optionsFor(device)
		l.client.Store = s
		return l.compareStored(&connect.Stored{Session: s, Lock: lock})
	}
}

func TestStoredSessionIsLookedAtOnly(t *testing.T) {
	inVersions(t, func(t *testing.T, r *rig) {
		asAbsentDevice(r)
		o := r.run(r.storeDevice())
		o.want("session.verdict", pass, "resumed")
		if s := o.Session; s.Name != "plant" || s.Waiting == nil || *s.Waiting != 2 || s.MayHoldMore {
			t.Errorf("got %+v", s)
		}
		wantContract(t, o.report, "session")
		r.wantDeviceUntouched()
	})
}

func TestLossOfAStoredSessionStaysOnRecord(t *testing.T) {
	inVersions(t, func(t *testing.T, r *rig) {
		compare := r.storeDevice()
		for range 2 { // the first look has made a session on the broker
			o := r.run(compare)
			o.want("session.verdict", fail, "lost")
			if o.Session.Cause == "" {
				t.Error("no cause is given")
			}
		}
	})
}

func TestTally(t *testing.T) {
	for _, c := range []struct {
		got  string
		want delivery
		kept string
	}{
		{"", delivery{5, 0, 0, 0, 5, -1}, ""},
		{"0 1 2 3 4", delivery{5, 5, 0, 0, 0, 4}, ""},
		{"0 1 2", delivery{5, 3, 0, 0, 0, 2}, "oldest"},
		{"3 4", delivery{5, 2, 0, 0, 3, 4}, "newest"},
		{"1 2 3", delivery{5, 3, 0, 0, 1, 3}, ""},
		{"0 1 4", delivery{5, 3, 0, 0, 0, 4}, ""},
		{"0 3 1 2 4", delivery{5, 5, 0, 2, 0, 4}, ""},
		{"0 1 0 1 2", delivery{5, 3, 2, 0, 0, 2}, "oldest"},
		{"end -1 5 0 1.0", delivery{5, 1, 0, 0, 0, 0}, "oldest"},
	} {
		var messages []received
		for text := range strings.FieldsSeq(c.got) {
			messages = append(messages, received{text: text})
		}
		if d := countDelivery(5, messages); d != c.want || d.kept() != c.kept {
			t.Errorf("%q: got %+v %q, want %+v %q", c.got, d, d.kept(), c.want, c.kept)
		}
	}
}
