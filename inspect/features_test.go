package inspect

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/packet"
)

func TestFeaturesAreReported(t *testing.T) {
	inVersions(t, func(t *testing.T, r *rig) {
		p := r.connectDirectly(cleanIdentity())
		p.send(&packet.Publish{Message: packet.Message{Topic: []byte("$SYS/broker/version"), Payload: []byte("rig 1.0"), Retain: true}})
		p.disconnect()
		r.faults = refuse(packet.RefusedVersion, 0, func(w *wire) bool { return w.connect.Version == packet.V31 })
		o := r.run((*inspector).surveyBroker)
		o.wantNoFindings()
		f := o.Features
		if !slices.Equal(f.Protocols, []string{"3.1.1", "5"}) || *f.MaxQoS != 2 || !*f.Retain || !*f.Wildcards || !*f.Shared || f.SysVersion != "rig 1.0" || o.Limits != nil {
			t.Errorf("got %+v and %+v", f, o.Limits)
		}
	})
}

func TestMissingFeatureIsASkip(t *testing.T) {
	t.Parallel()
	refuseFilter := func(part string) fault {
		return edit(down, func(w *wire, p *packet.Suback) {
			if strings.Contains(sentOn[*packet.Subscribe](w)[0].Subscriptions[0].Filter, part) {
				p.Reasons[0] = packet.UnspecifiedError
			}
		})
	}
	retain := func(f *features) *bool { return f.Retain }
	wildcards := func(f *features) *bool { return f.Wildcards }
	shared := func(f *features) *bool { return f.Shared }
	for _, c := range []struct {
		v     packet.Version
		q     question
		works func(*features) *bool
		fault fault
	}{
		{packet.V5, askRetain, retain, announce(packet.RetainAvailable, 0)},
		{packet.V5, askWildcards, wildcards, announce(packet.WildcardsAvailable, 0)},
		{packet.V5, askShared, shared, announce(packet.SharedAvailable, 0)},
		{packet.V5, askShared, shared, refuseFilter("$share")},
		{packet.V311, askRetain, retain, hangUpOn(func(p *packet.Publish) bool { return p.Retain })},
		{packet.V311, askWildcards, wildcards, refuseFilter("+")},
		{packet.V311, askShared, shared, editFilters(strings.NewReplacer("$share", testPrefix).Replace)},
	} {
		t.Run(c.q.id, func(t *testing.T) {
			inVersion(t, c.v, func(t *testing.T, r *rig) {
				r.faults = []fault{c.fault}
				o := r.run((*inspector).surveyBroker)
				o.wantNoFindings()
				o.want(c.q.id, skip, "")
				if works := c.works(o.Features); works == nil || *works {
					t.Errorf("the feature is not reported as missing: %+v", o.Features)
				}
				r.run((*inspector).persistence).wantNoFindings()
				if strings.Contains(r.stderr.String(), "could not remove") {
					t.Errorf("nothing is left, yet: %s", &r.stderr)
				}
			})
		})
	}
}

func TestLowerQoSIsNoFinding(t *testing.T) {
	t.Parallel()
	for most := range byte(2) {
		inVersions(t, func(t *testing.T, r *rig) {
			r.faults = []fault{announce(packet.MaximumQoS, uint32(most)), edit(up, func(_ *wire, p *packet.Subscribe) {
				p.Subscriptions[0].QoS = min(most, p.Subscriptions[0].QoS)
			})}
			r.run(surveyLimits).want(askQoS.id, pass, fmt.Sprint("up to QoS ", most))
			o := r.run((*inspector).persistence)
			o.wantNoFindings()
			o.want("session.queue_qos2", skip, fmt.Sprint(most))
			r.wantNoTrace()
		})
	}
}

func TestLimitsAreExact(t *testing.T) {
	t.Parallel()
	for _, limit := range []bound{{1023, false}, {1024, false}, {4097, false}, {19_999, false}, {20_000, true}} {
		for _, enforce := range []func(int) fault{dropAbove, hangUpAbove} {
			inVersions(t, func(t *testing.T, r *rig) {
				queue := bound{limit.Value / 200, limit.AtLeast}
				queueOf(queue.Value)(r)
				r.faults = []fault{enforce(limit.Value)}
				if got := r.run(surveyLimits).Limits; *got.Payload != limit || *got.Queue != queue {
					t.Errorf("got %v and %v, want %v and %v", *got.Payload, *got.Queue, limit, queue)
				}
			})
		}
	}
}

func TestAnnouncedPacketSizeIsFilledToTheByte(t *testing.T) {
	inVersion(t, packet.V5, func(t *testing.T, r *rig) {
		const most = 3000
		largest := 0
		r.faults = []fault{announce(packet.MaximumPacketSize, most), edit(up, func(_ *wire, p *packet.Publish) { largest = max(largest, p.Size(packet.V5)) })}
		r.run(surveyLimits).want(askPayload.id, pass, "Maximum Packet Size of 3000")
		if largest != most {
			t.Errorf("the largest packet had %d bytes", largest)
		}
	})
}

func TestUnansweredPayloadIsNoRefusal(t *testing.T) {
	inVersions(t, func(_ *testing.T, r *rig) {
		r.faults = []fault{drop(up, func(_ *wire, p *packet.Publish) bool { return len(p.Payload) > 5000 })}
		r.run(surveyLimits).want(askPayload.id, skip, "did not confirm")
	})
}

func TestLargestFitting(t *testing.T) {
	for _, most := range []int{2, 3, 1024, 1025, 8 << 20} {
		for _, limit := range []int{1, 2, 1023, 1024, 1025, 4096, 1_000_001, most - 1, most, most + 1} {
			tries := 0
			got, err := largestFitting(most, func(size int) (bool, error) {
				tries++
				if size > most || size > max(1024, 4*limit) {
					t.Errorf("up to %d with a limit of %d, it tried %d", most, limit, size)
				}
				return size <= limit, nil
			})
			if err != nil || got != min(limit, most) || tries > 32 {
				t.Errorf("up to %d with a limit of %d: got %d, %v, after %d tries", most, limit, got, err, tries)
			}
		}
	}
	if _, err := largestFitting(10, func(int) (bool, error) { return true, errTimeout }); !errors.Is(err, errTimeout) {
		t.Errorf("got %v, want the error of the try", err)
	}
}
