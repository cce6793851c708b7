package state

import "mqtk/internal/packet"

// Lowering is a set of things that were taken from messages.
type Lowering byte

// What can be taken.
const (
	LoweredQoS Lowering = 1 << iota
	LoweredRetain
	LoweredProperties
)

// lower fits m to the connection, but takes its QoS no lower than leastQoS.
func (o *Outbound) lower(m *packet.Message, leastQoS byte) {
	if highest := max(o.limits.MaxQoS, leastQoS); m.QoS > highest {
		m.QoS = highest
		o.Lowered |= LoweredQoS
	}
	if m.Retain && !o.limits.Retain {
		m.Retain = false
		o.Lowered |= LoweredRetain
	}
	if len(m.Props) > 0 && o.limits.Version != packet.V5 {
		m.Props = nil
		o.Lowered |= LoweredProperties
	}
}

// leastQoS keeps a flow's packet id in use, and the QoS of one that has been sent.
func (f *Flow) leastQoS() byte {
	if f.Step == Queued {
		return min(f.QoS, 1)
	}
	return f.QoS
}
