package dissect

import (
	"cmp"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// Connection is what is known of one client's connection.
type Connection struct {
	dissector *Dissector
	visit     *visit
	broker    string
	clientID  string
	splitters [2]splitter

	heldSince  [2]time.Time // set for a side between Hold and Release
	disconnect [2]bool      // whether each side has sent a DISCONNECT
	closed     bool

	connect   *packet.Connect
	connectAt time.Time
	answered  bool // a CONNACK has come
	accepted  bool

	pings         pings
	subscribeSent bool
	subscribeDue  time.Time
}

// Feed takes the next bytes from the client or the broker, and does not keep data.
func (c *Connection) Feed(now time.Time, from Side, data []byte) {
	c.Hold(now, from, data)
	c.Release(now, from)
}

// Hold is [Connection.Feed] for a source that now stops listening to that side, as a relay
// does while it passes the bytes on. The time until [Connection.Release] never counts against the side.
func (c *Connection) Hold(now time.Time, from Side, data []byte) {
	c.checkDeadlines(now)
	c.heldSince[from] = now

	s := &c.splitters[from]
	s.decoder.Version = cmp.Or(s.decoder.Version, c.version())
	err := s.feed(data, func(f Frame) { c.handleFrame(now, f) })
	if err != nil {
		version := cmp.Or(s.decoder.Version, c.version())
		c.report(now, malformed(version, from, s.begun, err))
	}
	if s.searching {
		c.excuseBoth(now)
	}
}

// Release says that the source listens to a side again.
func (c *Connection) Release(now time.Time, from Side) {
	heldSince := c.heldSince[from]
	c.heldSince[from] = time.Time{}
	if from == Broker {
		c.pings.excuseBroker(heldSince, now)
		return
	}

	c.pings.heard(now)
	if !c.subscribeDue.IsZero() {
		c.subscribeDue = c.subscribeDue.Add(now.Sub(heldSince))
	}
}

// End says that a side will send no more. The cause is empty for an orderly
// close. Only the first end of a connection is an event.
func (c *Connection) End(now time.Time, by Side, cause string) {
	if c.closed {
		return
	}
	c.checkDeadlines(now)
	if c.accepted {
		c.checkPing(now, c.pings.patience()/2) // a client may give up sooner than the trace does
	}

	c.closed = true
	c.visit.end(now, by)
	c.report(now, Closed{
		By:         by,
		Cause:      cause,
		MidPacket:  by != Relay && !c.splitters[by].guessing && c.splitters[by].midPacket(),
		Disconnect: c.disconnect,
		Undecoded:  c.splitters[Client].hasSkipped() || c.splitters[Broker].hasSkipped(),
		Silence:    c.pings.overdueSilence(now),
	})
}

// Finish says that both directions have ended. It is the last call for a connection.
func (c *Connection) Finish(now time.Time) {
	c.dissector.forget(c)
	c.visit.finishedAt = now
	if c.splitters[Client].gaveUp {
		c.visit.unsure = true // a DISCONNECT may have changed the expiry
	}

	if c.connect != nil && !c.answered {
		// The broker may have acted on the CONNECT, and discarded a session or made one.
		before := c.dissector.history.find(c.sessionKey())
		if before != nil && (c.connect.Clean || before.expiry == 0) {
			before.unsure = true
		}
	}
}

func (c *Connection) sessionKey() string { return c.broker + "\x00" + c.clientID }

func (c *Connection) version() packet.Version { return c.splitters[Client].decoder.Version }

func (c *Connection) listeningTo(s Side) bool { return c.heldSince[s].IsZero() }

func (c *Connection) report(now time.Time, detail Detail) {
	c.dissector.report(Event{At: now, Connection: c.visit.connection, ClientID: c.clientID, Detail: detail})
}

// handleFrame reports a packet, and then what the rules make of it.
func (c *Connection) handleFrame(now time.Time, f Frame) {
	// The packet that gives the client id is reported under that id already.
	connack, _ := f.Packet.(*packet.Connack)
	if connack != nil {
		c.clientID = cmp.Or(c.clientID, connack.Props.Text(packet.AssignedClientID))
	}
	if connect, ok := f.Packet.(*packet.Connect); ok && f.From == Client && c.connect == nil {
		c.noteConnect(now, connect)
	}
	c.report(now, f)

	switch {
	case f.Type == packet.DISCONNECT:
		c.noteDisconnect(now, f)
	case f.From == Client && f.Type == packet.PINGREQ:
		c.pings.asked(now)
	case f.From == Broker && f.Type == packet.PINGRESP:
		c.pings.answered()
	case f.From == Broker && connack != nil && c.connect != nil && !c.answered:
		c.judgeConnack(now, connack)
	default:
		c.noteSubscriptions(f)
	}
}

// noteConnect keeps only what the rules need, as the rest points into the source's buffer.
func (c *Connection) noteConnect(now time.Time, p *packet.Connect) {
	expiry := p.Props.Number(packet.SessionExpiry, 0)
	c.connect = &packet.Connect{
		Version:   p.Version,
		Clean:     p.Clean,
		KeepAlive: p.KeepAlive,
		Props:     packet.Properties{}.WithNumber(packet.SessionExpiry, expiry),
	}
	c.clientID = p.ClientID
	c.connectAt = now
}

func (c *Connection) noteDisconnect(now time.Time, f Frame) {
	c.disconnect[f.From] = true
	c.visit.end(now, f.From)

	p, ok := f.Packet.(*packet.Disconnect)
	if !ok || f.From != Client {
		return
	}
	if expiry, changed := p.Props.Find(packet.SessionExpiry); changed {
		c.visit.expiry = expiry.Number
		c.visit.unsure = !c.answered // a CONNACK that comes later would overwrite the expiry
	}
}

func (c *Connection) judgeConnack(now time.Time, got *packet.Connack) {
	c.answered = true
	if finding, found := illegalFlags(c.connect, got); found {
		c.report(now, finding)
	}
	if got.Code != packet.Success {
		return
	}

	limits := state.Negotiate(c.connect, got, 0)
	c.accepted = true
	c.visit.clean = c.connect.Clean
	c.visit.expiry = limits.Expiry
	c.pings.start(now, limits.KeepAlive, time.Duration(c.connect.KeepAlive)*time.Second)

	if c.clientID == "" {
		return
	}
	if before := c.dissector.history.swap(c.sessionKey(), c.visit); before != nil {
		c.judgeSession(now, before, got)
	}
}

func (c *Connection) checkDeadlines(now time.Time) {
	if !c.accepted || c.visit.ended() {
		return
	}
	if c.listeningTo(Client) {
		if finding, found := c.pings.late(c.version(), now); found {
			c.report(now, finding)
		}
		if finding, found := c.notResubscribed(now); found {
			c.report(now, finding)
		}
	}
	c.checkPing(now, c.pings.patience())
}

func (c *Connection) checkPing(now time.Time, patience time.Duration) {
	if !c.listeningTo(Broker) || c.splitters[Broker].gaveUp {
		return
	}
	if finding, found := c.pings.unanswered(c.version(), now, patience); found {
		c.report(now, finding)
	}
}
