package capture

import (
	"errors"
	"io"
	"maps"
	"net/netip"
	"slices"
	"time"
)

const (
	// maxWaiting bounds the segments that wait for an earlier one, over all connections.
	maxWaiting = 16 << 20
	// maxConnections bounds the table. Beyond it, the quarter that has been quiet for longest is forgotten.
	maxConnections = 40_000
	sweepEvery     = 250 * time.Millisecond
)

// Stream gets both directions of one connection, in order and without repeats. A side is an index into [Ends].
type Stream interface {
	Data(now time.Time, side int, data []byte)
	// Gap is bytes that were sent and not captured. snapped blames the snap length.
	Gap(now time.Time, side int, bytes int, snapped bool)
	Close(now time.Time, side int, reset bool)
	// Finish is the last call. stillOpen means that the capture has ended first.
	Finish(now time.Time, stillOpen bool)
}

// Ends is the two addresses of a connection.
type Ends struct {
	Addresses [2]netip.AddrPort
	// Whole means that the capture has the start of the connection. The first address is then the one that made it.
	Whole bool
}

// Totals is what a capture held.
type Totals struct {
	Frames, Segments int
	// UnknownLink counts the frames of a link type that cannot be read, and LinkType is the last such.
	UnknownLink int
	LinkType    uint16
}

type assembler struct {
	open        func(Ends) Stream
	now         time.Time
	connections map[[2]netip.AddrPort]*connection // by its addresses, in the order of its Ends
	stuck       []*connection
	waiting     int // bytes
	sweptAt     time.Time
	count       int
}

// Read gives each TCP connection to the stream that open returns for it. What came before an error is still given.
func Read(in io.Reader, openStream func(Ends) Stream) (totals Totals, err error) {
	frames, err := open(in)
	if err != nil {
		return totals, err
	}
	a := &assembler{open: openStream, connections: map[[2]netip.AddrPort]*connection{}}
	defer a.finishAll()
	for {
		f, err := frames.next()
		if errors.Is(err, io.EOF) {
			return totals, nil
		} else if err != nil {
			return totals, err
		}
		totals.Frames++
		if f.at.After(a.now) { // the clocks of two interfaces may differ, but a stream's time never runs back
			a.now = f.at
		}
		ip, knownLink := ipOf(f)
		if !knownLink {
			totals.UnknownLink++
			totals.LinkType = f.linkType
		}
		if s, ok := segmentOf(ip, max(0, f.length-len(f.data))); ok {
			totals.Segments++
			a.add(&s)
		}
	}
}

func (a *assembler) add(s *segment) {
	a.sweep()
	side := 0
	c := a.connections[[2]netip.AddrPort{s.from, s.to}]
	if c == nil {
		side = 1
		c = a.connections[[2]netip.AddrPort{s.to, s.from}]
	}
	if c != nil && c.isReplacedBy(side, s) {
		a.forget(c, false)
		c = nil
	}
	if c == nil {
		c, side = a.newConnection(s)
	}
	c.lastSeen = a.now
	c.add(side, s)
	if c.isStuck() && !c.listed {
		c.listed = true
		a.stuck = append(a.stuck, c)
	}
}

func (a *assembler) newConnection(s *segment) (c *connection, side int) {
	if len(a.connections) >= maxConnections {
		quietFirst := slices.SortedFunc(maps.Values(a.connections), func(x, y *connection) int { return x.lastSeen.Compare(y.lastSeen) })
		for _, old := range quietFirst[:maxConnections/4] {
			a.forget(old, false)
		}
	}
	ends := Ends{[2]netip.AddrPort{s.from, s.to}, s.flags&syn != 0}
	if s.flags&(syn|ack) == syn|ack {
		side = 1
		ends.Addresses = [2]netip.AddrPort{s.to, s.from}
	}
	a.count++
	c = &connection{assembler: a, number: a.count, key: ends.Addresses, stream: a.open(ends)}
	a.connections[c.key] = c
	return c, side
}

// sweep gives up on bytes that have been missing for too long, or hold up too much.
func (a *assembler) sweep() {
	if a.now.Sub(a.sweptAt) < sweepEvery && a.waiting < maxWaiting {
		return
	}
	a.sweptAt = a.now
	a.stuck = slices.DeleteFunc(a.stuck, func(c *connection) bool {
		for c.isStuck() && (a.waiting >= maxWaiting/2 || c.isOverdue()) {
			c.skipGap()
		}
		c.listed = c.isStuck()
		return !c.listed
	})
}

func (a *assembler) forget(c *connection, stillOpen bool) {
	for c.isStuck() {
		c.skipGap()
	}
	c.finish(stillOpen)
	delete(a.connections, c.key)
}

func (a *assembler) finishAll() {
	for _, c := range slices.SortedFunc(maps.Values(a.connections), func(x, y *connection) int { return x.number - y.number }) {
		a.forget(c, true)
	}
}
