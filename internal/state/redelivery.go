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
// new, and this broker has never been seen to reuse an id early.
type Redeliveries struct {
	// Marks has a checksum for each recent id, at that id modulo its length; 0 for none.
	Marks     []uint16
	LastID    uint16
	ReusesIDs bool
	// Attempts counts the CONNECTs since the last new message, up to 2.
	Attempts byte

	calm int // new messages in a row for which half of Marks would have done
}

// IsRedeliveryWindow reports whether [Redeliveries.Marks] may have that length.
func IsRedeliveryWindow(n int) bool {
	return n >= RedeliveryWindow && n <= widestRedeliveryWindow && n&(n-1) == 0
}

func mark(p *packet.Publish) uint16 {
	sum := crc32.Update(crc32.Update(uint32(p.ID), crc32.IEEETable, p.Topic), crc32.IEEETable, p.Payload)
	return max(uint16(sum), 1)
}

func (e *Redeliveries) matches(p *packet.Publish) bool {
	return e != nil && p.Dup && e.Attempts >= 2 && !e.ReusesIDs && int16(p.ID-e.LastID) <= 0 &&
		e.Marks[int(p.ID)%len(e.Marks)] == mark(p)
}

// watchIDs looks at every new message, whether or not it is then taken.
func (e *Redeliveries) watchIDs(p *packet.Publish) {
	if e != nil && !p.Dup && int16(p.ID-e.LastID) <= 0 {
		e.ReusesIDs = true
	}
}

// remember notes a new message while held ids await their PUBREL.
//
// With a backlog, mosquitto has far more in flight than any Receive Maximum. What
// it may send again was either held when the connection went silent, or has been
// held since. So twice the most that is held is enough.
func (e *Redeliveries) remember(p *packet.Publish, held int) {
	switch size := len(e.Marks); {
	case 2*held > size && size < widestRedeliveryWindow:
		e.Marks, e.calm = append(e.Marks, e.Marks...), 0
	case 4*held > size || size == RedeliveryWindow:
		e.calm = 0
	case e.calm < size:
		e.calm++
	default: // each commit has to write them
		for id := e.LastID; id != e.LastID-uint16(size/2); id-- {
			e.Marks[int(id)%(size/2)] = e.Marks[int(id)%size]
		}
		e.Marks, e.calm = e.Marks[:size/2], 0
	}
	e.Marks[int(p.ID)%len(e.Marks)], e.LastID, e.Attempts = mark(p), p.ID, 0
}
