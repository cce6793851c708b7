package store

import (
	"encoding/binary"
	"math"

	"mqtk/internal/state"
)

// Flow says how far the message with a key has got.
type Flow struct {
	Key  int64
	ID   uint16
	Step state.Step
}

// appendFlows writes for each flow a varint, its key less the one before; a u16 id; and a step byte.
func appendFlows(dst []byte, flows []Flow) []byte {
	var last int64
	for _, f := range flows {
		dst = append(binary.BigEndian.AppendUint16(binary.AppendUvarint(dst, uint64(f.Key-last)), f.ID), byte(f.Step))
		last = f.Key
	}
	return dst
}

func parseFlows(data []byte) (flows []Flow, err error) {
	var ids state.IDSet
	for last := int64(0); len(data) > 0; {
		gap, size := binary.Uvarint(data)
		if size <= 0 || len(data) < size+3 || gap == 0 || gap > math.MaxInt64-uint64(last) {
			return nil, damage("its list of flows is broken")
		}
		f := Flow{last + int64(gap), binary.BigEndian.Uint16(data[size:]), state.Step(data[size+2])}
		if f.ID == 0 || ids.Has(f.ID) || f.Step == state.Queued || f.Step >= state.Done {
			return nil, damage("a flow has a bad id or step")
		}
		ids.Add(f.ID)
		flows, data, last = append(flows, f), data[size+3:], f.Key
	}
	return flows, nil
}

// appendIDs writes each run of ids as two u16, its first and its last.
func appendIDs(dst []byte, ids *state.IDSet) []byte {
	start := len(dst)
	for id := range ids.All() {
		if end := len(dst) - 2; end > start && binary.BigEndian.Uint16(dst[end:]) == id-1 {
			binary.BigEndian.PutUint16(dst[end:], id)
		} else {
			dst = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(dst, id), id)
		}
	}
	return dst
}

func parseIDs(data []byte) (ids state.IDSet, err error) {
	if len(data)%4 != 0 {
		return ids, damage("its list of QoS 2 ids is broken")
	}
	for before := 0; len(data) > 0; data = data[4:] {
		first, last := int(binary.BigEndian.Uint16(data)), int(binary.BigEndian.Uint16(data[2:]))
		if first <= before || last < first {
			return ids, damage("its QoS 2 ids are out of order")
		}
		for id := first; id <= last; id++ {
			ids.Add(uint16(id))
		}
		before = last
	}
	return ids, nil
}

// appendRedeliveries writes nothing for nil. Otherwise: a u16, the last id; a byte
// each for the reuse of ids and the attempts; and a u16 for every mark.
func appendRedeliveries(dst []byte, e *state.Redeliveries) []byte {
	if e == nil {
		return dst
	}
	reuses := byte(0)
	if e.ReusesIDs {
		reuses = 1
	}
	dst = append(binary.BigEndian.AppendUint16(dst, e.LastID), reuses, e.Attempts)
	for _, mark := range e.Marks {
		dst = binary.BigEndian.AppendUint16(dst, mark)
	}
	return dst
}

func parseRedeliveries(data []byte) (*state.Redeliveries, error) {
	if len(data) == 0 {
		return nil, nil
	}
	if len(data)%2 != 0 || !state.IsRedeliveryWindow(len(data)/2-2) {
		return nil, damage("its record of recent messages is broken")
	}
	e := &state.Redeliveries{Marks: make([]uint16, len(data)/2-2), LastID: binary.BigEndian.Uint16(data), ReusesIDs: data[2] != 0, Attempts: data[3]}
	for i := range e.Marks {
		e.Marks[i] = binary.BigEndian.Uint16(data[4+2*i:])
	}
	return e, nil
}
