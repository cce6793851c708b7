package dissect

import "time"

// OpenCaptured is [Dissector.Open] for a capture, which may hold several brokers. A partial
// connection is one whose start is missing, and each direction is picked up at a packet boundary.
func (d *Dissector) OpenCaptured(now time.Time, opened Opened, maxPublish int) *Connection {
	c := d.newConnection(now, opened, maxPublish)
	if opened.Partial {
		c.splitters[Client].loseTrack()
		c.splitters[Broker].loseTrack()
	}
	return c
}

// Skip says that bytes from a side are missing. Nothing that they may have held counts against anyone.
func (c *Connection) Skip(now time.Time, gap Gap) {
	c.report(now, gap)
	c.splitters[gap.From].loseTrack()
	c.visit.unsure = true
	c.subscribeDue = time.Time{}
	c.excuseBoth(now)
}

func (c *Connection) excuseBoth(now time.Time) {
	c.pings.heard(now)
	c.pings.answered()
}

// Tick is [Dissector.Tick] for one connection. A capture cannot tell silence from a
// gap until more of a connection comes, so it calls this only at its own end.
func (c *Connection) Tick(now time.Time) { c.checkDeadlines(now) }
