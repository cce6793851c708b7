package mqtttest

import (
	"context"
	"io"
	"net"
	"time"
)

// Pace is how slow a link is. The zero value is as fast as loopback.
type Pace struct {
	RoundTrip    time.Duration
	BytesASecond int // in each direction; 0 for no limit
}

// Slow gives each later connection that pace, between the hooks and the broker.
func (p *Proxy) Slow(pace Pace) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pace = pace
}

// before returns a connection that leads to broker at this pace, until ctx ends.
func (p Pace) before(ctx context.Context, broker net.Conn) net.Conn {
	if p == (Pace{}) {
		return broker
	}
	near, far := Pipe()
	context.AfterFunc(ctx, func() {
		near.Close()
		far.Close()
	})
	go p.carry(ctx, far, broker.(halfCloser))
	go p.carry(ctx, broker, far.(halfCloser))
	return near
}

// segment is bytes on their way. One without bytes is the end of the stream.
type segment struct {
	bytes []byte
	due   time.Time
}

func (p Pace) carry(ctx context.Context, from io.Reader, to halfCloser) {
	underWay := make(chan segment, 1024)
	go p.depart(ctx, from, underWay)

	var err error
	for s := range underWay {
		if err == nil && sleep(ctx, time.Until(s.due)) {
			_, err = to.Write(s.bytes)
		}
	}
	_ = to.CloseWrite() // the other end may be gone
}

// depart reads no faster than the link carries, so that the sender feels the limit.
func (p Pace) depart(ctx context.Context, from io.Reader, underWay chan<- segment) {
	const segmentSize = 1400
	defer close(underWay)
	var free time.Time // when the link has sent all that it was given
	for {
		bytes := make([]byte, segmentSize)
		n, err := from.Read(bytes)
		if now := time.Now(); now.After(free) {
			free = now
		}
		if p.BytesASecond > 0 {
			free = free.Add(time.Duration(n) * time.Second / time.Duration(p.BytesASecond))
		}
		underWay <- segment{bytes[:n], free.Add(p.RoundTrip / 2)}
		if err != nil || !sleep(ctx, time.Until(free)) {
			return
		}
	}
}

// sleep reports false if ctx ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
