package mqtttest

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"

	"mqtk/internal/packet"
)

// link is one client's connection through the proxy.
type link struct {
	proxy   *Proxy
	number  int
	newHook func(conn int, d Direction) Hook
	pace    Pace
	ctx     context.Context
	cut     context.CancelFunc
	budget  atomic.Int64  // bytes until the cut
	version atomic.Uint32 // from the CONNECT, for the other direction
}

func (l *link) serve(client net.Conn) {
	defer l.cut()
	context.AfterFunc(l.ctx, func() { client.Close() })
	upstream, err := l.proxy.upstream(l.ctx)
	if err != nil {
		_ = l.proxy.awaitThaw(l.ctx) // The client is closed either way.
		return
	}
	context.AfterFunc(l.ctx, func() { upstream.Close() })
	broker := l.pace.before(l.ctx, upstream)
	var relays sync.WaitGroup
	relays.Go(l.newRelay(ToBroker, client, broker).run)
	relays.Go(l.newRelay(ToClient, broker, client).run)
	relays.Wait()
}

type halfCloser interface {
	io.Writer
	CloseWrite() error
}

// relay is one direction of a link.
type relay struct {
	*link
	direction Direction
	hook      Hook
	src       net.Conn
	dst       halfCloser
	readErr   error
}

func (l *link) newRelay(d Direction, src, dst net.Conn) *relay {
	r := &relay{link: l, direction: d, src: src, dst: dst.(halfCloser)}
	if l.newHook != nil {
		r.hook = l.newHook(l.number, d)
	}
	return r
}

// run leaves the link open when a write fails, because the other direction may
// still have the last packets of that side to deliver.
func (r *relay) run() {
	if r.forwardPackets() != nil {
		return
	}
	// Whatever follows a malformed packet cannot be framed.
	if _, err := io.Copy(r, r); err != nil && r.readErr == nil {
		return
	}
	if r.proxy.awaitThaw(r.ctx) != nil || !errors.Is(r.readErr, io.EOF) || r.dst.CloseWrite() != nil {
		r.cut()
	}
}

// forwardPackets runs until the source ends or stops making sense, and has then
// forwarded all that it read. Its error is that of a write.
func (r *relay) forwardPackets() error {
	in := packet.NewReader(r, 0)
	for partial := 0; in.Fill() == nil; partial = len(in.Pending()) {
		if in.Version == 0 {
			in.Version = packet.Version(r.version.Load())
		}
		fresh := in.Pending()[partial:]
		out, announce, malformed := r.inspect(in)
		if r.hook == nil {
			out = fresh
		}
		_, err := r.Write(out)
		for _, f := range announce {
			f()
		}
		if err != nil {
			return err
		}
		if malformed {
			break
		}
	}
	if r.hook == nil {
		return nil
	}
	_, err := r.Write(in.Pending())
	return err
}

// inspect takes the packets that have arrived whole. It returns what the hook
// made of them, and the calls that tell expectations of them.
func (r *relay) inspect(in *packet.Reader) (out []byte, announce []func(), malformed bool) {
	for {
		p, err := in.Next()
		if p == nil || err != nil {
			return out, announce, err != nil
		}
		if p.Type() == packet.CONNECT {
			r.version.Store(uint32(in.Version))
		}
		for _, e := range r.proxy.claim(Seen{r.number, r.direction, p}) {
			seen := Seen{r.number, r.direction, detach(in)}
			announce = append(announce, func() { e.found <- seen })
		}
		if r.hook == nil {
			continue
		}
		var replacement []byte
		for _, q := range r.hook(detach(in)) {
			replacement = q.Append(replacement, in.Version)
		}
		if bytes.Equal(replacement, p.Append(nil, in.Version)) {
			replacement = in.Raw() // The sender may have chosen another legal encoding.
		}
		out = append(out, replacement...)
	}
}

// detach decodes the reader's latest packet again, into memory of its own.
func detach(in *packet.Reader) packet.Packet {
	decoder := packet.Decoder{Version: in.Version}
	p, _, _ := decoder.Decode(bytes.Clone(in.Raw()))
	return p
}

// Read keeps the source's first error, which a socket reports only once.
func (r *relay) Read(p []byte) (n int, err error) {
	if r.readErr == nil {
		n, r.readErr = r.src.Read(p)
	}
	return n, r.readErr
}

// Write forwards p, subject to a freeze and to the link's budget.
func (r *relay) Write(p []byte) (int, error) {
	if err := r.proxy.awaitThaw(r.ctx); err != nil || len(p) == 0 {
		return 0, err
	}
	left := r.budget.Add(-int64(len(p)))
	if left > 0 {
		return r.dst.Write(p)
	}
	defer r.cut()
	n, _ := r.dst.Write(p[:max(0, int64(len(p))+left)])
	return n, net.ErrClosed
}
