package trace

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mqtk/internal/dissect"
	"mqtk/internal/dissect/dissecttest"
	"mqtk/internal/mqtttest"
	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// screen is a stream that can be held up.
type screen struct {
	mu   sync.Mutex
	text strings.Builder
	held chan struct{}
	err  error
}

func (s *screen) Write(b []byte) (int, error) {
	if s.held != nil {
		<-s.held
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.text.Write(b)
	return len(b), s.err
}

// count waits until the relay has done all that it can.
func (s *screen) count(part string) int {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	return strings.Count(s.text.String(), part)
}

// rig runs the relay on in-memory connections, in virtual time. It is both its listener and its broker.
type rig struct {
	net.Listener
	t                *testing.T
	stdout, stderr   *screen
	clients, brokers chan net.Conn
	noHalfClose      bool
	stop             func() error
}

func (r *rig) Accept() (net.Conn, error) {
	if conn, ok := <-r.clients; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (r *rig) Close() error {
	close(r.clients)
	return nil
}

func (r *rig) String() string { return "the rig" }

func (r *rig) Dial(ctx context.Context) (net.Conn, error) {
	near, far := mqtttest.Pipe()
	if r.noHalfClose {
		near = struct{ net.Conn }{near}
	}
	select {
	case r.brokers <- far:
		return near, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func onRig(t *testing.T, stdout *screen, test func(r *rig)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, stdout: stdout, stderr: &screen{}, clients: make(chan net.Conn), brokers: make(chan net.Conn)}
		ctx, cancel := context.WithCancel(t.Context())
		streams := &output.Streams{Out: output.Stream{Writer: r.stdout}, Err: output.Stream{Writer: r.stderr}}
		result := make(chan error)
		go func() {
			result <- run(ctx, r, &options{broker: r, timeout: time.Second, maxPublish: dissect.DefaultMaxPacket}, streams)
		}()
		r.stop = sync.OnceValue(func() error {
			cancel()
			return <-result
		})
		t.Cleanup(func() { _ = r.stop() }) // a test that cares has asked already
		test(r)
	})
}

func (r *rig) dial() net.Conn {
	near, far := mqtttest.Pipe()
	r.clients <- far
	return near
}

func (r *rig) connect(keepAlive uint16) (client, broker net.Conn) {
	client = r.dial()
	broker = <-r.brokers
	r.passes(client, broker, mqtttest.Encode(packet.V5, &packet.Connect{Version: packet.V5, Clean: true, KeepAlive: keepAlive}))
	r.passes(broker, client, mqtttest.Encode(packet.V5, dissecttest.Absent))
	return client, broker
}

// passes wants the data to arrive unchanged, with nothing sent after it.
func (r *rig) passes(from, to net.Conn, data []byte) {
	r.t.Helper()
	go func() { _, _ = from.Write(data) }() // the read shows a failure
	got := make([]byte, len(data))
	if _, err := io.ReadFull(to, got); err != nil || !bytes.Equal(got, data) {
		r.t.Fatalf("sent %.40q, got %.40q, %v", data, got, err)
	}
}

func (r *rig) ends(conn net.Conn) {
	r.t.Helper()
	if rest, err := io.ReadAll(conn); err != nil || len(rest) > 0 {
		r.t.Fatalf("got %q, %v, want the end", rest, err)
	}
}

func (r *rig) has(s *screen, times int, part string) {
	r.t.Helper()
	if got := s.count(part); got != times {
		r.t.Errorf("%q is there %d times, want %d, in\n%.2000s", part, got, times, s.text.String())
	}
}

func halfClose(conn net.Conn) { _ = conn.(interface{ CloseWrite() error }).CloseWrite() } // the peer's read shows a failure

var pingBytes, pongBytes = []byte{0xC0, 0}, []byte{0xD0, 0}

func TestBytesPassUnchangedAndAtOnce(t *testing.T) {
	onRig(t, &screen{}, func(r *rig) {
		client, broker := r.connect(0)
		for single := range slices.Chunk(mqtttest.Encode(packet.V5, publish("a", "x")), 1) {
			r.passes(client, broker, single)
		}
		r.passes(broker, client, mqtttest.Encode(packet.V5, publish("b", strings.Repeat("x", 2<<20)), &packet.Pingresp{}))
		r.has(r.stdout, 1, `-> PUBLISH id=7 qos=1 topic="a" payload="x"`)
		r.has(r.stdout, 1, `<- PUBLISH id=7 qos=1 topic="b" payload=(2097152 bytes, not shown)`)
		r.has(r.stdout, 1, "<- PINGRESP")
		if err := r.stop(); err != nil {
			t.Error(err)
		}
		r.ends(client)
		r.ends(broker)
		r.has(r.stderr, 1, "mqtk: traced 1 connection, 5 packets, 0 findings\n")
	})
}

func TestMalformedBytesPassToo(t *testing.T) {
	onRig(t, &screen{}, func(r *rig) {
		client, broker := r.connect(0)
		for _, data := range [][]byte{{0x36, 0}, {0, 0xFF}, pingBytes} {
			r.passes(client, broker, data)
		}
		r.passes(broker, client, pongBytes)
		r.has(r.stdout, 1, "!!")
		r.has(r.stdout, 1, "its QoS is 3")
		r.has(r.stdout, 0, "PINGREQ")
		r.has(r.stdout, 1, "PINGRESP")
	})
}

func TestHalfClosesPass(t *testing.T) {
	onRig(t, &screen{}, func(r *rig) {
		for _, first := range []dissect.Side{dissect.Client, dissect.Broker} {
			var ends [2]net.Conn
			ends[dissect.Client], ends[dissect.Broker] = r.connect(0)
			closer, other := ends[first], ends[1-first]
			halfClose(closer)
			r.ends(other)
			time.Sleep(time.Minute)
			r.passes(other, closer, pongBytes)
			other.Close()
			r.ends(closer)
			r.has(r.stdout, 1, "closed by the "+first.String()+", with no DISCONNECT\n")
		}
		r.has(r.stdout, 2, "closed")
	})
}

func TestCloseReachesABrokerWithoutHalfClose(t *testing.T) {
	onRig(t, &screen{}, func(r *rig) {
		r.noHalfClose = true
		client, broker := r.connect(0)
		halfClose(client)
		r.passes(broker, client, pongBytes)
		r.ends(broker)
		r.ends(client)
	})
}

func TestLastWordsOfTheBrokerReachABusyClient(t *testing.T) {
	onRig(t, &screen{}, func(r *rig) {
		client, broker := r.connect(0)
		go func() { _, _ = client.Write(mqtttest.Encode(packet.V5, publish("a", strings.Repeat("x", 1<<20)))) }() // it is cut off
		synctest.Wait()
		goodbye := mqtttest.Encode(packet.V5, &packet.Disconnect{Reason: packet.PacketTooLarge})
		_, err := broker.Write(goodbye)
		broker.Close()
		if got, _ := io.ReadAll(client); err != nil || !bytes.Equal(got, goodbye) {
			t.Errorf("got %q, %v, want %q", got, err, goodbye)
		}
		r.has(r.stdout, 1, "closed by the broker, after its DISCONNECT")
	})
}

func TestUnreachableBrokerClosesOnlyThatClient(t *testing.T) {
	onRig(t, &screen{}, func(r *rig) {
		r.ends(r.dial())
		r.ends(r.dial())
		r.connect(0)
		r.has(r.stdout, 2, "closed by the relay: cannot reach the rig: no answer within 1s")
		r.has(r.stderr, 1, "cannot reach")
	})
}

func TestSilenceIsFoundByTheClock(t *testing.T) {
	onRig(t, &screen{}, func(r *rig) {
		client, broker := r.connect(10)
		r.passes(client, broker, pingBytes)
		time.Sleep(12 * time.Second)
		r.has(r.stdout, 1, "none for 5.0s")
		r.has(r.stdout, 1, "nothing for 11.1s")
	})
}

func TestSlowStdoutLosesNoLine(t *testing.T) {
	onRig(t, &screen{}, func(r *rig) {
		r.stdout.held = make(chan struct{})
		client, broker := r.connect(10) // which shows that a short delay holds nothing up
		const sent = 2 * spoolSize / 4000
		flood := bytes.Repeat(mqtttest.Encode(packet.V5, publish(strings.Repeat("t", 4000), "")), sent)
		passed := make(chan struct{})
		go func() {
			defer close(passed)
			r.passes(client, broker, flood)
		}()
		time.Sleep(time.Minute)
		select {
		case <-passed:
			t.Error("the lines pile up without bound")
		default:
		}
		close(r.stdout.held)
		<-passed
		r.has(r.stdout, sent, "PUBLISH")
		r.has(r.stdout, 0, "!!")
		r.has(r.stderr, 1, "holds the traffic back")
	})
}

func TestStalledStdoutDoesNotPreventTheEnd(t *testing.T) {
	onRig(t, &screen{}, func(r *rig) {
		r.stdout.held = make(chan struct{})
		defer close(r.stdout.held)
		r.connect(0)
		if err := r.stop(); err != nil {
			t.Error(err)
		}
		r.has(r.stderr, 1, "3 lines went unwritten")
	})
}

func TestFailedWriteIsAnError(t *testing.T) {
	full := errors.New("no space left")
	onRig(t, &screen{err: full}, func(r *rig) {
		r.ends(r.dial())
		if err := r.stop(); !errors.Is(err, full) {
			t.Errorf("got %v, want %v", err, full)
		}
	})
}
