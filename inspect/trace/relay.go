package trace

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/dissect"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/transport"
)

const (
	readSize = 16 << 10
	// tickEvery is how exactly deadlines are noticed.
	tickEvery = 100 * time.Millisecond
	// windDownTime is how long the other direction may idle once one has failed.
	windDownTime = 2 * time.Second
)

// relay carries bytes between clients and the broker, and feeds them to the dissector.
type relay struct {
	*options
	streams    *output.Streams
	spool      *spool
	brokerDown atomic.Bool

	mu        sync.Mutex // guards the dissector and its connections
	dissector *dissect.Dissector
}

// observe reads the clock under the lock, so that the trace is in order of time.
func (r *relay) observe(note func(now time.Time)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	note(time.Now())
}

// serve returns when ctx has ended, and every connection with it.
func (r *relay) serve(ctx context.Context, listener net.Listener) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() {
		defer listener.Close()
		r.tick(ctx)
	})

	failing := false
	for ctx.Err() == nil {
		conn, err := listener.Accept()
		switch {
		case err == nil:
			var c *dissect.Connection
			r.observe(func(now time.Time) { c = r.dissector.Open(now, conn.RemoteAddr().String(), r.maxPublish) })
			running.Go(func() { r.carry(ctx, c, conn) })
		case ctx.Err() == nil:
			if !failing {
				r.streams.Warn("cannot accept a connection: "+transport.Cause(err), "each client takes two open files; see ulimit -n")
			}
			time.Sleep(tickEvery)
		}
		failing = err != nil
		r.spool.awaitRoom(ctx)
	}
}

// tick tells the dissector the time until ctx ends, so that it notices silence.
func (r *relay) tick(ctx context.Context) {
	ticks := time.Tick(tickEvery)
	for {
		select {
		case <-ticks:
			r.observe(r.dissector.Tick)
		case <-ctx.Done():
			return
		}
	}
}

// carry relays one client to the broker, until both directions have ended.
func (r *relay) carry(ctx context.Context, c *dissect.Connection, downstream net.Conn) {
	defer r.observe(c.Finish)
	defer downstream.Close()

	upstream, err := r.dial(ctx)
	if err != nil {
		r.ended(ctx, c, dissect.Relay, err)
		// A client that keeps trying gets a line on stdout each time, but one warning.
		if ctx.Err() == nil && !r.brokerDown.Swap(true) {
			failure := explain.Failure(err)
			r.streams.Warn(failure.Error(), failure.Hint)
		}
		return
	}
	r.brokerDown.Store(false)
	defer upstream.Close()

	stopWatching := context.AfterFunc(ctx, func() {
		downstream.Close()
		upstream.Close()
	})
	defer stopWatching()

	l := &link{ends: [2]net.Conn{dissect.Client: downstream, dissect.Broker: upstream}}
	var pumps sync.WaitGroup
	var writeErrors [2]error
	pumps.Go(func() { writeErrors[dissect.Client] = r.pump(ctx, c, l, dissect.Broker, dissect.Client) })
	writeErrors[dissect.Broker] = r.pump(ctx, c, l, dissect.Client, dissect.Broker)
	pumps.Wait()

	// A failed write is reported only if no read has ended the connection before.
	for by, err := range writeErrors {
		if err != nil {
			r.ended(ctx, c, dissect.Side(by), err)
		}
	}
}

func (r *relay) dial(ctx context.Context) (net.Conn, error) {
	attempt, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	conn, err := r.broker.Dial(attempt)
	if err == nil {
		return conn, nil
	}
	if deadline, _ := attempt.Deadline(); !time.Now().Before(deadline) {
		err = &client.TimeoutError{After: r.timeout}
	}
	return nil, &client.UnreachableError{Broker: r.broker.String(), Err: err}
}

// pump carries one direction to its end. It returns the error of a failed
// write, and leaves it to the other pump to read what that side sent last.
func (r *relay) pump(ctx context.Context, c *dissect.Connection, l *link, from, to dissect.Side) error {
	buf := make([]byte, readSize)
	for {
		n, err := l.end(from).Read(buf)
		if n > 0 {
			// The bytes are dissected before they are passed on, or the answer could be printed first.
			r.observe(func(now time.Time) { c.Hold(now, from, buf[:n]) })
			if _, err := l.end(to).Write(buf[:n]); err != nil {
				l.windDown()
				return err
			}
			r.spool.awaitRoom(ctx)
			r.observe(func(now time.Time) { c.Release(now, from) })
		}

		if err != nil {
			r.ended(ctx, c, from, err)
			_, halfCloses := l.ends[to].(interface{ CloseWrite() error })
			if !halfCloses || !errors.Is(err, io.EOF) {
				l.windDown()
			}
			transport.CloseWrite(l.ends[to])
			return nil
		}
	}
}

// ended reports the end of a side, unless stopping the trace has caused it.
func (r *relay) ended(ctx context.Context, c *dissect.Connection, by dissect.Side, err error) {
	cause := ""
	switch {
	case ctx.Err() != nil:
		return
	case by == dissect.Relay:
		cause = err.Error()
	case !errors.Is(err, io.EOF):
		cause = transport.Cause(err)
	}
	r.observe(func(now time.Time) { c.End(now, by, cause) })
}

// link is the two streams of a relayed connection.
type link struct {
	ends        [2]net.Conn
	windingDown atomic.Bool
}

// windDown lets what is under way arrive, and then ends the link.
func (l *link) windDown() {
	l.windingDown.Store(true)
	l.end(dissect.Client)
	l.end(dissect.Broker)
}

// end returns a side's stream, ready for one read or write.
func (l *link) end(s dissect.Side) net.Conn {
	if l.windingDown.Load() {
		_ = l.ends[s].SetDeadline(time.Now().Add(windDownTime)) // it fails only on a closed stream
	}
	return l.ends[s]
}
