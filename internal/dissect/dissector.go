// Package dissect turns both directions of someone else's MQTT connections into
// events: packets, closes, and findings about sessions and keep-alive.
//
// It has no I/O, goroutine or clock. A source, such as a relay, feeds it bytes
// and tells it the time with each call. Calls must come one at a time, in order of time.
package dissect

import (
	"slices"
	"time"
)

// Dissector follows any number of connections. It judges each by the earlier
// ones that had the same client id at the same broker.
type Dissector struct {
	report  func(Event)
	count   int
	open    []*Connection // oldest first, so that the same input gives the same events
	history *history
}

// New returns a dissector that gives each event to report.
func New(report func(Event)) *Dissector {
	return &Dissector{report: report, history: newHistory(rememberedIDs)}
}

// Open starts a connection from the given address. Its PUBLISH packets above
// maxPublish bytes are reported without their payload.
func (d *Dissector) Open(now time.Time, peer string, maxPublish int) *Connection {
	c := d.newConnection(now, Opened{Peer: peer}, maxPublish)
	d.open = append(d.open, c)
	return c
}

func (d *Dissector) newConnection(now time.Time, opened Opened, maxPublish int) *Connection {
	d.count++
	c := &Connection{dissector: d, broker: opened.Broker, visit: &visit{connection: d.count}}
	for from := range c.splitters {
		c.splitters[from] = splitter{from: Side(from), maxPublish: maxPublish}
	}
	c.report(now, opened)
	return c
}

// Tick reports what is overdue on connections that have been silent.
func (d *Dissector) Tick(now time.Time) {
	for _, c := range d.open {
		c.checkDeadlines(now)
	}
}

func (d *Dissector) forget(c *Connection) {
	if i := slices.Index(d.open, c); i >= 0 {
		d.open = slices.Delete(d.open, i, i+1)
	}
}
