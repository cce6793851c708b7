package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
	"mqtk/internal/store"
)

var errDiskFull = errors.New("disk full")

// failable makes every commit to s fail once the flag is set.
func failable(s client.Store) (client.Store, *atomic.Bool) {
	full := new(atomic.Bool)
	return hookedStore{s, func(c *client.Changes) error {
		if full.Load() {
			return errDiskFull
		}
		return s.Commit(c)
	}}, full
}

func publishOne(qos byte) func(*rig, *mqtttest.Peer) {
	return func(r *rig, _ *mqtttest.Peer) {
		r.noError(r.client.Publish(&message(qos, 0, "a").Message))
		_ = r.client.Send() // a failure also ends the client
	}
}

func fromBroker(packets ...packet.Packet) func(*rig, *mqtttest.Peer) {
	return func(_ *rig, peer *mqtttest.Peer) { peer.Send(packets...) }
}

// dependentPackets is one conversation, in which each packet depends on a commit.
var dependentPackets = []struct {
	cause  func(*rig, *mqtttest.Peer)
	packet string
	onDisk string // the held ids, and the flows
}{
	{publishOne(1), "PUBLISH id=1 ...", "[] [{1 1 awaiting PUBACK}]"},
	{publishOne(2), "PUBLISH id=2 ...", "[] [{1 1 awaiting PUBACK} {2 2 awaiting PUBREC}]"},
	{fromBroker(ack(packet.PUBACK, 1), ack(packet.PUBREC, 2)), "PUBREL id=2", "[] [{2 2 awaiting PUBCOMP}]"},
	{fromBroker(message(2, 8, "b")), "PUBREC id=8", "[8] [{2 2 awaiting PUBCOMP}]"},
	{fromBroker(ack(packet.PUBREL, 8)), "PUBCOMP id=8", "[] [{2 2 awaiting PUBCOMP}]"},
	{fromBroker(message(1, 9, "c")), "PUBACK id=9", "[] [{2 2 awaiting PUBCOMP}]"},
}

func (r *rig) useDisk() (d *disk, full *atomic.Bool) {
	r.persistent()
	d = newDisk(r.T, func(*store.Session) {})
	r.opts.Store, full = failable(d.open())
	return d, full
}

func TestCommitComesBeforeThePacket(t *testing.T) {
	t.Parallel()
	scripted(t, func(r *rig) {
		d, _ := r.useDisk()
		connected := r.startConnect()
		peer := r.broker.Accept()
		if !d.committed().Belief.Unsure {
			r.Fatal("the CONNECT is not on record")
		}
		peer.Send(accepted)
		r.noError(connected())
		for _, step := range dependentPackets {
			step.cause(r, peer)
			peer.Want(step.packet)
			s := d.committed()
			if got := fmt.Sprint(slices.Collect(s.Inbound.Held.All()), s.Flows); got != step.onDisk {
				r.Fatalf("at %s the disk has %s, want %s", step.packet, got, step.onDisk)
			}
		}
	})
}

func TestFailedCommitSendsNothing(t *testing.T) {
	t.Parallel()
	for i, failing := range dependentPackets {
		t.Run(failing.packet, func(t *testing.T) {
			scripted(t, func(r *rig) {
				_, full := r.useDisk()
				peer := r.connect(accepted)
				for _, step := range dependentPackets[:i] {
					step.cause(r, peer)
					peer.Want(step.packet)
				}
				full.Store(true)
				failing.cause(r, peer)
				peer.WantEnd()
				r.wantError(r.ended(), "disk full")
			})
		})
	}
}

func TestFailedCommitBeforeABadPacketSendsNothing(t *testing.T) {
	t.Parallel()
	scripted(t, func(r *rig) {
		_, full := r.useDisk()
		peer := r.connect(accepted)
		full.Store(true)
		peer.Send(message(2, 1, "a"), accepted)
		peer.WantEnd()
		r.wantError(r.ended(), "disk full")
	})
}

func TestFailedCommitWhileConnecting(t *testing.T) {
	t.Parallel()
	scripted(t, func(r *rig) {
		_, full := r.useDisk()
		connected := r.startConnect()
		peer := r.broker.Accept()
		full.Store(true)
		peer.Send(accepted, message(1, 1, "a"))
		peer.WantEnd()
		r.noError(connected())
		r.wantError(r.ended(), "disk full")
		r.wantDelivered()
	})
}

func TestFailedLastCommitIsReported(t *testing.T) {
	t.Parallel()
	scripted(t, func(r *rig) {
		_, full := r.useDisk()
		r.connect(accepted)
		full.Store(true)
		r.wantError(r.client.Close(), "disk full")
	})
}

func TestFailedOutputHoldsNoID(t *testing.T) {
	t.Parallel()
	scripted(t, func(r *rig) {
		d, _ := r.useDisk()
		r.flushErr = errDiskFull
		r.connect(accepted).Send(message(2, 1, "a"))
		r.wantError(r.ended(), "disk full")
		if d.committed().Inbound.Held.Has(1) {
			r.Fatal("the broker's resend would be taken for a repeat")
		}
	})
}

func TestASlowCommitIsNotHeldAgainstAMessageThatIsArriving(t *testing.T) {
	t.Parallel()
	scripted(t, func(r *rig) {
		const commitTime = time.Second
		r.persistent()
		r.opts.Store = hookedStore{forgetfulStore{}, func(c *client.Changes) error {
			if c.Delivered {
				time.Sleep(commitTime)
			}
			return nil
		}}
		peer := r.connect(accepted)
		start := time.Now()
		two := mqtttest.Encode(packet.V5, message(2, 1, "a"), message(2, 2, "b"))
		peer.SendBytes(two[:len(two)-1])
		peer.Want("PUBREC id=1")
		if got := r.client.Arriving().Sub(start); got != commitTime {
			r.Fatalf("the wait for the rest began after %v, want %v", got, commitTime)
		}
	})
}

type socket struct{ net.Conn }

func (s socket) String() string                         { return "socket" }
func (s socket) Dial(context.Context) (net.Conn, error) { return s.Conn, nil }

// On a real socket, the client writes small packets at once, without its writing goroutine.
func TestFailedCommitSendsNothingOnASocket(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	session := newDisk(t, func(*store.Session) {}).open()
	for _, failsAtOnce := range []bool{true, false} {
		near, err := net.Dial("tcp", listener.Addr().String())
		must(t, err)
		far, err := listener.Accept()
		must(t, err)
		defer far.Close()
		opts := sessionOptions("c", packet.V5, socket{near})
		var full *atomic.Bool
		opts.Store, full = failable(session)
		opts.Handler = &collector{}
		var want []byte
		full.Store(failsAtOnce)
		if !failsAtOnce {
			want = mqtttest.Encode(packet.V5, &opts.Connect)
			_, err = far.Write(mqtttest.Encode(packet.V5, accepted))
			must(t, err)
		}
		c, err := client.Connect(t.Context(), opts)
		if err == nil {
			full.Store(true)
			_, err = far.Write(mqtttest.Encode(packet.V5, message(2, 1, "1")))
			must(t, err)
			<-c.Done()
			err = c.Close()
		}
		if got, _ := io.ReadAll(far); !errors.Is(err, errDiskFull) || !slices.Equal(got, want) {
			t.Fatalf("ended with %v after sending % x, want % x", err, got, want)
		}
	}
}
