package state

import (
	"hash/crc32"

	"mqtk/internal/packet"
)

const (
	// RedeliveryWindow is the fewest of the latest QoS 2 messages that [Redeliveries] remembers.
	RedeliveryWindow = 1024
	// widestRedeliveryWindow is half of the ids, so that a mark is gone before its id comes round again.
	widestRedeliveryWindow = 1 << 15
)

// Redeliveries recognises a finished QoS 2 message that the broker sends once more.
//
// When a connection dies while mosquitto is resending PUBRELs, it sends their
// PUBLISHes again on the next one, against [MQTT-4.3.3-6]. The ids have been
// released by then, so by the rules these are new messages. Dropping one that
// is really new would be worse, so all of the signs must agree: it is a resend,
// it equals the last message with its id, the connection before brought nothing
// new, and this broker has been seen to hand out rising ids, and never to reuse one early.
//
// After a restart, mosquitto does the same with all but the first 20 that await a PUBCOMP.
// There the PUBRELs of those stand in for the sign of the connection before: a broker
// that has missed one PUBCOMP has missed the later ones too, so it cannot have reused their ids.
type Redeliveries struct {
	// Marks has a checksum for each recent id, at that id modulo its length; 0 for none.
	Marks     []uint16
	LastID    uint16
	ReusesIDs bool
	// RisingIDs means that the broker has taken higher ids while it had lower ones free.
	RisingIDs bool
	// Attempts counts the CONNECTs since the last new message, up to 2.
	Attempts byte

	missedFrom uint16 // an id whose PUBCOMP the broker had missed when this connection began; 0 for none

	risen int // new messages whose id was above the one before
	calm  int // new messages in a row for which half of Marks would have done
}

// IsRedeliveryWindow reports whether [Redeliveries.Marks] may have that length.
func IsRedeliveryWindow(n int) bool {
	return n >= RedeliveryWindow && n <= widestRedeliveryWindow && n&(n-1) == 0
}

func mark(p *packet.Publish) uint16 {
	sum := crc32.Update(crc32.Update(uint32(p.ID), crc32.IEEETable, p.Topic), crc32.IEEETable, p.Payload)
	return max(uint16(sum), 1)
}

func (r *Redeliveries) matches(p *packet.Publish) bool {
	if r == nil || !p.Dup || !r.RisingIDs || r.ReusesIDs || int16(p.ID-r.LastID) > 0 {
		return false
	}
	missed := r.Attempts > 0 && r.missedFrom != 0 && int16(p.ID-r.missedFrom) > 0
	return (r.Attempts >= 2 || missed) && r.Marks[int(p.ID)%len(r.Marks)] == mark(p)
}

func (r *Redeliveries) connect() {
	if r != nil {
		r.missedFrom = 0
	}
}

// releasedAgain notes a PUBREL for an id that was released before.
func (r *Redeliveries) releasedAgain(id uint16) {
	if r != nil && r.missedFrom == 0 {
		r.missedFrom = id
	}
}

// watchIDs looks at every new message, whether or not it is then taken. held ids await their PUBREL.
func (r *Redeliveries) watchIDs(p *packet.Publish, held int) {
	if r == nil || p.Dup {
		return
	}
	if int16(p.ID-r.LastID) <= 0 {
		r.ReusesIDs = true
		return
	}
	// A broker that takes the lowest free id also rises, for as long as the lower ones are in use.
	r.risen++
	r.RisingIDs = r.RisingIDs || r.risen > 2*held
}

// remember notes a new message while held ids await their PUBREL.
//
// With a backlog, mosquitto has far more in flight than any Receive Maximum. What
// it may send again was either held when the connection went silent, or has been
// held since. So twice the most that is held is enough.
func (r *Redeliveries) remember(p *packet.Publish, held int) {
	switch size := len(r.Marks); {
	case 2*held > size && size < widestRedeliveryWindow:
		r.Marks = append(r.Marks, r.Marks...)
		r.calm = 0
	case 4*held > size || size == RedeliveryWindow:
		r.calm = 0
	case r.calm < size:
		r.calm++
	default: // each commit has to write them
		for id := r.LastID; id != r.LastID-uint16(size/2); id-- {
			r.Marks[int(id)%(size/2)] = r.Marks[int(id)%size]
		}
		r.Marks = r.Marks[:size/2]
		r.calm = 0
	}
	r.Marks[int(p.ID)%len(r.Marks)] = mark(p)
	r.LastID = p.ID
	r.Attempts = 0
}
