package state

// idTable has the packet ids that are in use, each in the slot that its lowest bits name.
// Ids are handed out in rising order, so that two seldom meet, and neighbours share a cache line.
type idTable struct{ slots []idSlot }

type idSlot struct {
	id   uint16 // 0 in a free slot
	flow *Flow  // nil holds the id for a SUBSCRIBE or UNSUBSCRIBE
}

func (t *idTable) slot(id uint16) *idSlot { return &t.slots[int(id)&(len(t.slots)-1)] }

func (t *idTable) get(id uint16) (f *Flow, used bool) {
	if len(t.slots) == 0 {
		return nil, false
	}
	if s := t.slot(id); s.id == id {
		return s.flow, id != 0
	}
	return nil, false
}

// put takes an id that is not in use.
func (t *idTable) put(id uint16, f *Flow) {
	for len(t.slots) == 0 || t.slot(id).id != 0 {
		t.double()
	}
	*t.slot(id) = idSlot{id, f}
}

func (t *idTable) double() {
	old := t.slots
	t.slots = make([]idSlot, max(1, 2*len(old)))
	for _, s := range old {
		if s.id != 0 {
			*t.slot(s.id) = s
		}
	}
}

func (t *idTable) remove(id uint16) {
	if _, used := t.get(id); used {
		*t.slot(id) = idSlot{}
	}
}
