package client_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mqtk/internal/broker"
	"mqtk/internal/client"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

const (
	perRun = 9
	// digits pads a payload, so that most runs outlast a connection.
	digits = 120
)

var errCrashed = errors.New("crashed")

// process is one run of a client with a stored session. It dies at a chosen
// moment, and from then on touches neither the network nor the disk.
type process struct {
	client.Broker
	session *store.Session

	mu     sync.Mutex
	moment string // empty for a run that ends well
	skip   int    // times that it gets past the moment
	dead   bool
	conn   net.Conn
}

func (p *process) Dial(ctx context.Context) (conn net.Conn, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conn, err = p.Broker.Dial(ctx)
	return p.conn, err
}

// reach returns errCrashed if the process dies at this moment, or has died.
func (p *process) reach(moment string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if moment == p.moment {
		p.skip--
		if p.skip == -1 {
			p.dead = true
			_ = p.conn.Close()
		}
	}
	if p.dead {
		return errCrashed
	}
	return nil
}

func (p *process) around(event string, do func() error) error {
	if err := p.reach("before " + event); err != nil {
		return err
	}
	if err := do(); err != nil {
		return err
	}
	return p.reach("after " + event)
}

func aroundEach(events ...string) (moments []string) {
	for _, event := range append(events, "CONNECT commit", "CONNACK commit", "last commit") {
		moments = append(moments, "before "+event, "after "+event)
	}
	return moments
}

func commitKind(c *client.Changes) string {
	switch {
	case c.Final:
		return "last commit"
	case c.Opened != nil:
		return "CONNACK commit"
	case c.Standing != nil && c.Inbound != nil:
		return "CONNECT commit"
	case c.Delivered:
		return "batch commit"
	case c.Inbound != nil:
		return "PUBREL commit"
	}
	return "flow commit"
}

// world is a broker, and a stored session that reaches it over connections that break.
type world struct {
	*testing.T
	version packet.Version
	qos     byte
	rand    *rand.Rand
	direct  func() (net.Conn, error)
	cutter  *cutter
	disk    *disk
	count   int // the messages from 1 to this must arrive
}

func eachWorld(t *testing.T, wanted bool, test func(w *world)) {
	t.Parallel()
	eachVersionAndQoS(t, func(t *testing.T, v packet.Version, qos byte) {
		synctest.Test(t, func(t *testing.T) {
			b := broker.New(broker.Options{})
			defer time.Sleep(time.Second) // virtual: lets the last relays end
			defer b.Close()
			seed := uint64(v)<<8 | uint64(qos)
			w := &world{T: t, version: v, qos: qos, rand: rand.New(rand.NewPCG(seed, 1)), direct: func() (net.Conn, error) {
				near, far := mqtttest.Pipe()
				b.ServeConn(far)
				return near, nil
			}}
			w.cutter = &cutter{dial: w.direct, rand: rand.New(rand.NewPCG(seed, 2))}
			w.disk = newDisk(t, func(s *store.Session) {
				if wanted {
					s.Wanted = w.subscriptions()
				}
			})
			test(w)
		})
	})
}

func (w *world) subscriptions() []state.Subscription {
	return []state.Subscription{{Subscription: packet.Subscription{Filter: "t", QoS: w.qos}}}
}

func (w *world) message(n int) *packet.Message {
	return &packet.Message{Topic: []byte("t"), Payload: fmt.Appendf(nil, "%0*d", digits, n), QoS: w.qos}
}

// partner connects the other side, which neither crashes nor loses its connection.
func (w *world) partner(handler client.Handler) *client.Client {
	conn, err := w.direct()
	must(w.T, err)
	opts := sessionOptions("partner", packet.V5, socket{conn})
	opts.Handler = handler
	if handler != nil {
		opts.Subscriptions.Wanted = w.subscriptions()
	}
	c, err := client.Connect(w.Context(), opts)
	must(w.T, err)
	must(w.T, c.Flush(w.Context()))
	return c
}

// live is the whole life of a process. It reports whether that crashed.
func (w *world) live(moment string, skip int, run func(*process) error) bool {
	p := &process{Broker: w.cutter, session: w.disk.open(), moment: moment, skip: skip}
	if err := run(p); err != nil && !errors.Is(err, errCrashed) {
		w.Fatalf("run to crash %s: %v", moment, err)
	}
	must(w.T, p.session.Close())
	time.Sleep(time.Second)
	return p.dead
}

// crashAtEach has a run die at the first, second and third coming of each
// moment, in random order. The first and the last run end well.
func (w *world) crashAtEach(moments []string, run func(*process) error) {
	w.live("", 0, run)
	for _, i := range w.rand.Perm(3 * len(moments)) {
		moment, skip := moments[i/3], i%3
		if !strings.Contains(moment, "CONN") && !strings.Contains(moment, "last") || skip == 0 {
			for tries := 0; !w.live(moment, skip, run); tries++ {
				skip = max(skip-1, 0)
				if tries == 20 {
					w.Fatalf("no run came to the moment %s", moment)
				}
			}
		}
	}
	w.live("", 0, run)
}

// connect runs a client for the process. committed, if set, sees each commit that was made.
func (w *world) connect(p *process, handler client.Handler, committed func(*client.Changes), work func(*client.Client) error) error {
	opts := sessionOptions("c", w.version, p)
	opts.Window = 3
	opts.Handler = handler
	opts.OnMismatch = state.Fail
	opts.Store = hookedStore{p.session, func(c *client.Changes) error {
		return p.around(commitKind(c), func() error {
			err := p.session.Commit(c)
			if err == nil && committed != nil {
				committed(c)
			}
			return err
		})
	}}
	c, err := client.Connect(w.Context(), opts)
	if err != nil {
		return err
	}
	return errors.Join(work(c), c.Close())
}

// lineWriter is a handler that writes a line for each message, and a few at a time.
type lineWriter struct {
	batch []byte
	write func(batch []byte) error
}

func (l *lineWriter) Message(p *packet.Publish) (bool, error) {
	l.batch = append(append(l.batch, p.Payload...), '\n')
	return len(l.batch) > 3*digits, nil
}

func (l *lineWriter) Flush() error {
	defer func() { l.batch = nil }()
	return l.write(l.batch)
}

// subscribe has more messages published, and takes them until it dies or none is left.
func (w *world) subscribe(p *process, publisher *client.Client, write func([]byte) error) error {
	for i := 0; i < perRun && p.session.Belief.Held; i++ {
		w.count++
		must(w.T, publisher.Publish(w.message(w.count)))
	}
	must(w.T, publisher.Flush(w.Context()))
	handler := &lineWriter{write: func(batch []byte) error { return p.around("write", func() error { return write(batch) }) }}
	return w.connect(p, handler, nil, func(c *client.Client) error {
		select {
		case <-c.Done():
		case <-time.After(50 * time.Second): // virtual, and short of the first ping
		}
		return nil
	})
}

func (w *world) subscriberMoments() []string {
	if w.qos == 2 {
		return aroundEach("write", "batch commit", "PUBREL commit")
	}
	return aroundEach("write", "batch commit")
}

func (w *world) checkLines(text string, qos byte) {
	w.Helper()
	received := &collector{last: w.count}
	for line := range strings.Lines(text) {
		n, err := strconv.Atoi(strings.TrimSuffix(line, "\n"))
		if err != nil || len(line) != digits+1 {
			w.Fatalf("torn line %q", line)
		}
		received.got = append(received.got, n)
	}
	received.check(w.T, qos)
}

func TestCrashesLeaveTheOutputFileExact(t *testing.T) {
	eachWorld(t, true, func(w *world) {
		publisher, path := w.partner(nil), filepath.Join(w.TempDir(), "out")
		defer publisher.Close()
		w.crashAtEach(append(w.subscriberMoments(), "within write"), func(p *process) error {
			out, err := store.OpenOutput(path, p.session, func(text, _ string) { w.Errorf("warning: %s", text) })
			must(w.T, err)
			defer out.Close()
			unwritten := w.rand.Int64()
			return w.subscribe(p, publisher, func(batch []byte) error {
				if err := out.Append(batch, nil); err != nil || p.reach("within write") == nil {
					return err
				}
				info, err := os.Stat(path)
				if err != nil {
					return err
				}
				return os.Truncate(path, info.Size()-1-unwritten%int64(len(batch)))
			})
		})
		text, err := os.ReadFile(path)
		must(w.T, err)
		if w.version == packet.V31 {
			w.checkLines(string(text), 1) // it never says that a session resumed, so nothing is cut
		} else {
			w.checkLines(string(text), w.qos)
		}
	})
}

func TestCrashesLoseNothingOnAPlainWriter(t *testing.T) {
	eachWorld(t, true, func(w *world) {
		publisher := w.partner(nil)
		defer publisher.Close()
		var text strings.Builder
		w.crashAtEach(w.subscriberMoments(), func(p *process) error {
			return w.subscribe(p, publisher, func(batch []byte) error {
				_, err := text.Write(batch)
				return err
			})
		})
		w.checkLines(text.String(), 1)
	})
}

// publish sends the outbox, which it may first add to, and then messages of its own.
// A number that was never committed is used again by the next run.
func (w *world) publish(p *process) error {
	for range w.rand.IntN(3) {
		w.count++
		enqueue(w.T, p.session, w.qos, string(w.message(w.count).Payload))
	}
	first := w.count + 1
	committed := func(c *client.Changes) {
		if c.Flows != nil {
			for f := range c.Flows {
				n, _ := strconv.Atoi(string(f.Payload))
				w.count = max(w.count, n)
			}
		}
	}
	return w.connect(p, nil, committed, func(c *client.Client) error {
		err := cmp.Or(p.session.Outbox().Visit(c.PublishWith), c.Send())
		for n := first; n < first+perRun && err == nil; n++ {
			err = c.Publish(w.message(n))
			if err == nil && n%4 == 0 {
				err = c.Send()
				time.Sleep(time.Millisecond) // lets the broker answer between batches
			}
		}
		return errors.Join(err, c.Flush(w.Context()))
	})
}

func TestCrashesLoseNoCommittedMessage(t *testing.T) {
	eachWorld(t, false, func(w *world) {
		received := &collector{}
		subscriber := w.partner(received)
		w.crashAtEach(append(aroundEach("flow commit"), "before flow commit", "after flow commit"), w.publish)
		must(w.T, subscriber.Close())
		received.last = w.count
		received.check(w.T, w.qos)
		if unsent, err := w.disk.open().Unsent(); unsent != 0 || err != nil {
			w.Fatalf("%d messages are left: %v", unsent, err)
		}
	})
}
