package inspect

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"mqtk/internal/packet"
)

func asDevice(r *rig) {
	restartAtOnce(r)
	r.ownID, r.client.Connect.ClientID = true, device.id
}

// asAbsentDevice gives the device a subscription, and a message at each of QoS 1 and 2.
func asAbsentDevice(r *rig) {
	asDevice(r)
	p := r.connectDirectly(device)
	err := p.subscribe("orders", 2)
	must(r.t, err)
	p.disconnect()
	r.order(1, "one")
	r.order(2, "two")
}

func (r *rig) order(qos byte, text string) {
	p := r.connectDirectly(cleanIdentity())
	p.send(&packet.Publish{Message: message("orders", qos, text), ID: 1})
	p.disconnect()
}

func (r *rig) wantDeviceUntouched() {
	r.t.Helper()
	r.mu.Lock()
	for _, w := range r.visits[device.id] {
		for _, p := range w.sent {
			harmless := p.Type() == packet.PINGREQ
			switch p := p.(type) {
			case *packet.Connect:
				harmless = !p.Clean && (p.Version != packet.V5 || p.Props.Number(packet.SessionExpiry, 0) > 0)
			case *packet.Disconnect:
				harmless = len(p.Props) == 0
			}
			if !harmless {
				r.t.Errorf("sent in the device's name: %v", p)
			}
		}
	}
	r.mu.Unlock()
	r.order(1, "three")
	p := r.connectDirectly(device)
	defer p.disconnect()
	var got []string
	for range 3 {
		if m, err := expect[*packet.Publish](p, packet.PUBLISH); err == nil {
			got = append(got, string(m.Payload))
		}
	}
	if want := []string{"one", "two", "three"}; !slices.Equal(got, want) {
		r.t.Errorf("the device gets %q, want %q", got, want)
	}
}

func TestOwnIDKeepsItsSession(t *testing.T) {
	inModes(t, func(t *testing.T, mode func(*inspector) error) {
		inVersions(t, func(t *testing.T, r *rig) {
			asAbsentDevice(r)
			o := r.run(mode)
			o.wantNoFindings()
			if c := o.check("session.resume"); c.ID != "" {
				o.want(c.ID, skip, "-i names a real client")
			}
			if !strings.Contains(r.stderr.String(), "takes over") {
				t.Errorf("no warning of the takeover in: %s", &r.stderr)
			}
			r.wantDeviceUntouched()
			r.wantNoTrace()
		})
		for _, v := range []packet.Version{packet.V311, packet.V5} {
			atMoments(t, v, mode, asAbsentDevice, 16, func(r *rig, step int, random *rand.Rand) {
				r.interrupt(mode, step, random)
				r.wantDeviceUntouched()
			})
		}
	})
}

func TestOwnIDWithExpiryZeroKeepsItsSession(t *testing.T) {
	inVersion(t, packet.V5, func(_ *testing.T, r *rig) {
		asAbsentDevice(r)
		r.client.Connect.Props = packet.Properties{}.WithNumber(packet.SessionExpiry, 0)
		r.run((*inspector).overview).wantNoFindings()
		r.wantDeviceUntouched()
	})
}

func TestOwnIDGainsNoSession(t *testing.T) {
	wantNone := func(r *rig) {
		if r.holdsSession(device.id) {
			r.t.Error("an empty session is left, which would hide a loss from the device")
		}
	}
	inModes(t, func(t *testing.T, mode func(*inspector) error) {
		inVersions(t, func(_ *testing.T, r *rig) {
			asDevice(r)
			r.run(mode).wantNoFindings()
			wantNone(r)
		})
		for _, v := range []packet.Version{packet.V311, packet.V5} {
			atMoments(t, v, mode, asDevice, 16, func(r *rig, step int, random *rand.Rand) {
				r.interrupt(mode, step, random)
				wantNone(r)
			})
		}
	})
}

// The pings end at 12 s, and the broker is due to close at 21 s.
func TestDeviceThatComesBackKeepsItsNewSession(t *testing.T) {
	t.Parallel()
	for _, at := range []time.Duration{5 * time.Second, 14 * time.Second, 19 * time.Second, 20500 * time.Millisecond} {
		t.Run(at.String(), func(t *testing.T) {
			inVersions(t, func(t *testing.T, r *rig) {
				asDevice(r)
				back := make(chan *rawConn, 1)
				time.AfterFunc(at, func() { back <- r.connectDirectly(device) })
				o := r.run((*inspector).keepAlive)
				p := <-back
				defer p.disconnect()
				if _, err := p.ping(); err != nil {
					t.Errorf("the device was thrown off: %v", err)
				}
				if r.version() == packet.V5 { // which names a takeover
					o.wantNoFindings()
				}
			})
		})
	}
}
