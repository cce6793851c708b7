package dissect

import (
	"time"

	"mqtk/internal/packet"
)

// Side is one end of a connection, or a relay between the two.
type Side int

// The sides. Client and Broker can index an array of two.
const (
	Client Side = iota
	Broker
	Relay
)

func (s Side) String() string { return [...]string{"client", "broker", "relay"}[s] }

// Event is one entry of a trace. It is valid only while it is being reported.
type Event struct {
	At         time.Time
	Connection int    // connections count from 1
	ClientID   string // empty until it is known
	Detail     Detail
}

// Detail is [Opened], [Frame], [Gap], [Closed] or [Finding].
type Detail interface{ isDetail() }

func (Opened) isDetail()  {}
func (Frame) isDetail()   {}
func (Gap) isDetail()     {}
func (Closed) isDetail()  {}
func (Finding) isDetail() {}

// Opened is the start of a connection.
type Opened struct {
	Peer string // the client's address
	// Only a capture has these.
	Broker  string
	Partial bool // it lacks the start of the connection
}

// Gap is bytes that a capture lacks.
type Gap struct {
	From    Side
	Bytes   int
	Snapped bool // by its snap length
}

// Frame is a packet on the wire.
type Frame struct {
	From Side
	Type packet.Type
	Size int
	// Packet is nil for an oversized one, except for a PUBLISH, which then lacks its payload.
	Packet      packet.Packet
	Oversized   bool
	PayloadSize int // of an oversized PUBLISH
}

// Closed is the first end of a connection. The other direction may go on.
type Closed struct {
	By         Side
	Cause      string // empty for an orderly close
	MidPacket  bool
	Disconnect [2]bool       // whether each side sent a DISCONNECT
	Undecoded  bool          // some bytes were not decoded, and may have held a DISCONNECT
	Silence    time.Duration // of a client that was overdue
}

// DisconnectFrom says who sent a DISCONNECT. If both did, it is the side that closed.
func (c Closed) DisconnectFrom() (sender Side, sent bool) {
	if c.Disconnect[Broker] && (c.By == Broker || !c.Disconnect[Client]) {
		return Broker, true
	}
	return Client, c.Disconnect[Client]
}
