package mqtttest

import (
	"bytes"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

const pipeBuffer = 64 << 10

// Pipe returns the two ends of an in-memory connection that behaves like TCP.
// Each way buffers 64 KiB, and what was written before a Close can still be
// read. Both ends also have CloseWrite() error. Inside a [testing/synctest]
// bubble it blocks durably, and deadlines run in virtual time.
func Pipe() (a, b net.Conn) {
	changed := sync.NewCond(new(sync.Mutex))
	x := &pipeEnd{changed: changed}
	y := &pipeEnd{changed: changed}
	x.peer, y.peer = y, x
	return x, y
}

type pipeEnd struct {
	changed *sync.Cond // shared by both ends; its lock guards all their fields
	peer    *pipeEnd

	inbox               bytes.Buffer
	closed, writeClosed bool
	writing             bool // keeps concurrent writes from interleaving
	readBy, writeBy     deadline
}

type deadline struct {
	at    time.Time
	timer *time.Timer
}

func (d *deadline) passed() bool { return !d.at.IsZero() && !time.Now().Before(d.at) }

func (d *deadline) set(at time.Time, changed *sync.Cond) {
	if d.timer != nil {
		d.timer.Stop()
	}
	*d = deadline{at: at}
	if at.IsZero() {
		return
	}
	d.timer = time.AfterFunc(time.Until(at), func() {
		changed.L.Lock()
		defer changed.L.Unlock()
		changed.Broadcast()
	})
}

func pipeError(op string, cause error) error {
	return &net.OpError{Op: op, Net: "pipe", Err: cause}
}

func (e *pipeEnd) Read(p []byte) (int, error) {
	e.changed.L.Lock()
	defer e.changed.L.Unlock()
	for {
		switch {
		case e.closed:
			return 0, pipeError("read", net.ErrClosed)
		case e.readBy.passed():
			return 0, pipeError("read", os.ErrDeadlineExceeded)
		case e.inbox.Len() > 0 || len(p) == 0:
			e.changed.Broadcast()
			return e.inbox.Read(p)
		case e.peer.writeClosed:
			return 0, io.EOF
		}
		e.changed.Wait()
	}
}

func (e *pipeEnd) Write(p []byte) (written int, err error) {
	e.changed.L.Lock()
	defer e.changed.L.Unlock()
	for e.writing {
		e.changed.Wait()
	}
	e.writing = true
	defer func() {
		e.writing = false
		e.changed.Broadcast()
	}()
	for {
		switch {
		case e.closed:
			return written, pipeError("write", net.ErrClosed)
		case e.writeBy.passed():
			return written, pipeError("write", os.ErrDeadlineExceeded)
		case e.writeClosed || e.peer.closed:
			return written, pipeError("write", syscall.EPIPE)
		}
		n := min(len(p)-written, pipeBuffer-e.peer.inbox.Len())
		e.peer.inbox.Write(p[written : written+n])
		written += n
		if written == len(p) {
			return written, nil
		}
		if n > 0 {
			e.changed.Broadcast()
		}
		e.changed.Wait()
	}
}

// update changes an open end and wakes everyone who waits on the pipe.
func (e *pipeEnd) update(op string, change func()) error {
	e.changed.L.Lock()
	defer e.changed.L.Unlock()
	if e.closed {
		return pipeError(op, net.ErrClosed)
	}
	change()
	e.changed.Broadcast()
	return nil
}

func (e *pipeEnd) Close() error {
	return e.update("close", func() {
		e.closed, e.writeClosed = true, true
		e.readBy.set(time.Time{}, e.changed)
		e.writeBy.set(time.Time{}, e.changed)
	})
}

// IsQuiet reports that nothing is waiting to be read.
func (e *pipeEnd) IsQuiet() bool {
	e.changed.L.Lock()
	defer e.changed.L.Unlock()
	return e.inbox.Len() == 0
}

// CloseWrite makes the peer read EOF after what was written. Reading goes on.
func (e *pipeEnd) CloseWrite() error {
	return e.update("close", func() { e.writeClosed = true })
}

func (e *pipeEnd) SetDeadline(at time.Time) error {
	return e.update("set", func() {
		e.readBy.set(at, e.changed)
		e.writeBy.set(at, e.changed)
	})
}

func (e *pipeEnd) SetReadDeadline(at time.Time) error {
	return e.update("set", func() { e.readBy.set(at, e.changed) })
}

func (e *pipeEnd) SetWriteDeadline(at time.Time) error {
	return e.update("set", func() { e.writeBy.set(at, e.changed) })
}

func (*pipeEnd) LocalAddr() net.Addr  { return pipeAddr{} }
func (*pipeEnd) RemoteAddr() net.Addr { return pipeAddr{} }

type pipeAddr struct{}

func (pipeAddr) Network() string { return "pipe" }
func (pipeAddr) String() string  { return "pipe" }
