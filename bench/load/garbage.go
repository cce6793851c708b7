package load

import "runtime/debug"

const (
	// These are how far, in percent, a crowd's heap may grow between collections. Only connecting makes much garbage.
	leastGarbage = 5
	mostGarbage  = 100
	// garbageSteps is how often that share is lowered while a crowd connects.
	garbageSteps = 20

	// heapFloor puts off the first collections of a small run, which would fall into the measured
	// time as the buffers fill. It is never touched, and so takes no memory.
	heapFloor = 16 << 20
)

// garbageShare lets garbage use half of the room that the missing clients will take. So a
// crowd connects with few collections, and its peak of memory is no higher for that.
func garbageShare(connected, clients int) (percent int) {
	return min(max(leastGarbage, 50*(clients-connected)/connected), mostGarbage)
}

func (r *run) noteConnected() {
	connected, clients := int(r.connected.Add(1)), len(r.members)
	if r.crowd != nil && connected%(clients/garbageSteps) == 0 {
		debug.SetGCPercent(garbageShare(connected, clients))
	}
}
