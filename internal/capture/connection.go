package capture

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// capturePatience is for bytes that their receiver has: only the capture's own order can bring them late.
	capturePatience = time.Second
	// networkPatience is for bytes that may yet be sent again.
	networkPatience = time.Minute
	// segmentCost is about what a waiting segment takes beside its data.
	segmentCost = 200
	// maxSegments may wait in one direction, since putting one in its place moves the others.
	maxSegments = 8192
)

// direction is what one side sends.
type direction struct {
	started  bool
	first    uint32 // the sequence number of the first byte
	next     uint32
	received uint32    // how far the other side has acknowledged
	waiting  []segment // in order of sequence
	closed   bool
}

// connection delivers a segment once it has delivered all that came before it: the
// earlier bytes of its own direction, and those of the other that it acknowledges.
type connection struct {
	*assembler
	number     int
	key        [2]netip.AddrPort
	stream     Stream // nil once it is finished; the connection stays, to absorb late repeats
	directions [2]direction
	lastSeen   time.Time
	stuckSince time.Time
	listed     bool // among the assembler's stuck ones
}

// after compares sequence numbers, which wrap.
func after(a, b uint32) bool { return int32(a-b) > 0 }

func (d *direction) start(seq uint32) {
	if !d.started {
		*d = direction{started: true, first: seq, next: seq, received: seq}
	}
}

// isReplacedBy reports the start of another connection between the same addresses.
func (c *connection) isReplacedBy(side int, s *segment) bool {
	d := &c.directions[side]
	return s.flags&syn != 0 && d.started && (d.first != s.seq+1 || c.stream == nil && s.flags&ack == 0)
}

func (c *connection) isStuck() bool {
	return len(c.directions[0].waiting)+len(c.directions[1].waiting) > 0
}

func (c *connection) add(side int, s *segment) {
	if c.stream == nil {
		return
	}
	d, other := &c.directions[side], &c.directions[1-side]
	if s.flags&syn != 0 {
		s.seq++
	}
	if s.flags&rst != 0 && (!d.started || after(d.next, s.seq)) {
		s.seq = d.next
	}
	d.start(s.seq)
	if s.flags&ack != 0 {
		other.start(s.ack)
		if after(s.ack, other.received) {
			other.received = s.ack
		}
	}
	if s.end() == s.seq && s.flags&(fin|rst) == 0 {
		return
	}

	if !c.isStuck() {
		c.stuckSince = c.now
		if c.isReady(side, s) {
			c.deliver(side, s)
			return
		}
	}
	kept := *s
	kept.data = slices.Clone(s.data)
	at := len(d.waiting)
	for at > 0 && after(d.waiting[at-1].seq, s.seq) {
		at--
	}
	d.waiting = slices.Insert(d.waiting, at, kept)
	c.waiting += len(kept.data) + segmentCost
	c.deliverReady()
	for len(d.waiting) > maxSegments {
		c.skipGap()
	}
}

func (c *connection) isReady(side int, s *segment) bool {
	other := &c.directions[1-side]
	return !after(s.seq, c.directions[side].next) && (s.flags&ack == 0 || other.closed || !after(s.ack, other.next))
}

func (c *connection) deliverReady() {
	for moved := true; moved; {
		moved = false
		for side := range c.directions {
			d := &c.directions[side]
			if len(d.waiting) > 0 && c.isReady(side, &d.waiting[0]) {
				c.deliverFirst(side)
				moved = true
			}
		}
	}
}

func (c *connection) deliverFirst(side int) {
	d := &c.directions[side]
	s := d.waiting[0]
	d.waiting[0] = segment{}
	d.waiting = d.waiting[1:]
	c.waiting -= len(s.data) + segmentCost
	c.deliver(side, &s)
}

// deliver passes on what is new of a segment that leaves no hole.
func (c *connection) deliver(side int, s *segment) {
	d := &c.directions[side]
	if c.stream == nil {
		return
	}
	if known := int(d.next - s.seq); !d.closed && after(s.end(), d.next) {
		if known < len(s.data) {
			c.stream.Data(c.now, side, s.data[known:])
		}
		if s.snapped > 0 {
			c.stream.Gap(c.now, side, min(s.snapped, int(s.end()-d.next)), true)
		}
		d.next = s.end()
	}

	reset := s.flags&rst != 0
	if reset || s.flags&fin != 0 && !d.closed {
		d.closed = true
		d.next++
		c.stream.Close(c.now, side, reset)
	}
	if reset || d.closed && c.directions[1-side].closed {
		c.finish(false)
	}
}

// hole returns the earliest bytes that hold up a waiting segment.
func (c *connection) hole() (side int, end uint32) {
	for side := range c.directions {
		d, other := &c.directions[side], &c.directions[1-side]
		if len(d.waiting) > 0 && after(d.waiting[0].seq, d.next) && (len(other.waiting) == 0 || !after(d.waiting[0].ack, other.waiting[0].seq)) {
			return side, d.waiting[0].seq
		}
	}
	for side := range c.directions {
		d, other := &c.directions[side], &c.directions[1-side]
		if len(d.waiting) > 0 && after(d.waiting[0].seq, d.next) {
			return side, d.waiting[0].seq
		}
		if len(d.waiting) == 0 && len(other.waiting) > 0 && after(other.waiting[0].ack, d.next) {
			return side, other.waiting[0].ack
		}
	}
	return -1, 0
}

func (c *connection) isOverdue() bool {
	waited := c.now.Sub(c.stuckSince)
	side, _ := c.hole()
	if side >= 0 && !after(c.directions[side].received, c.directions[side].next) {
		return waited > networkPatience
	}
	return waited > capturePatience
}

// skipGap gives up on the first hole. Each call makes progress.
func (c *connection) skipGap() {
	side, end := c.hole()
	if side < 0 { // each side claims to have seen the other's segment first
		c.deliverFirst(slices.IndexFunc(c.directions[:], func(d direction) bool { return len(d.waiting) > 0 }))
	} else {
		d := &c.directions[side]
		if c.stream != nil && !d.closed {
			c.stream.Gap(c.now, side, int(end-d.next), false)
		}
		d.next = end
	}
	c.deliverReady()
}

func (c *connection) finish(stillOpen bool) {
	if c.stream != nil {
		c.stream.Finish(c.now, stillOpen)
		c.stream = nil
	}
}
