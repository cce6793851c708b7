package state

import (
	"time"

	"mqtk/internal/packet"
)

// aged returns the flow's message with the Message Expiry Interval that it has
// left. An expired one gets a second, since some brokers take 0 for no expiry.
func (f *Flow) aged(now time.Time) (m packet.Message, expired bool) {
	m = f.Message
	if f.Accepted.IsZero() {
		return m, false
	}
	expiry, expires := m.Props.Find(packet.MessageExpiry)
	waited := int64(now.Sub(f.Accepted) / time.Second)
	if !expires || waited <= 0 {
		return m, false
	}

	left := int64(expiry.Number) - waited
	m.Props = m.Props.Without(packet.MessageExpiry).WithNumber(packet.MessageExpiry, uint32(max(left, 1)))
	return m, left <= 0
}

func (o *Outbound) expire(f *Flow) {
	o.Tally.Expired++
	o.Expired = append(o.Expired, Flow{Message: f.Clone(), Origin: f.Origin})
	o.finish(f)
}
