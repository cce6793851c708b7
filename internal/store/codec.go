package store

import (
	"encoding/binary"
	"math"
	"slices"

	"mqtk/internal/state"
)

// Flow says how far the message with a key has got.
type Flow struct {
	Key  int64
	ID   uint16
	Step state.Step
}

// appendFlows writes three things for each flow: its key less the previous key
// as a varint, its id as a u16, and its step as a byte.
func appendFlows(dst []byte, flows []Flow) []byte {
	var lastKey int64
	for _, f := range flows {
		dst = binary.AppendUvarint(dst, uint64(f.Key-lastKey))
		dst = binary.BigEndian.AppendUint16(dst, f.ID)
		dst = append(dst, byte(f.Step))
		lastKey = f.Key
	}
	return dst
}

func parseFlows(data []byte) (flows []Flow, err error) {
	const idAndStepSize = 3
	var ids state.IDSet
	var lastKey int64
	for len(data) > 0 {
		gap, gapSize := binary.Uvarint(data)
		if gapSize <= 0 || len(data) < gapSize+idAndStepSize || gap == 0 || gap > math.MaxInt64-uint64(lastKey) {
			return nil, damage("its list of flows is broken")
		}
		data = data[gapSize:]

		f := Flow{Key: lastKey + int64(gap), ID: binary.BigEndian.Uint16(data), Step: state.Step(data[2])}
		if f.ID == 0 || ids.Has(f.ID) || f.Step == state.Queued || f.Step >= state.Done {
			return nil, damage("a flow has a bad id or step")
		}
		data = data[idAndStepSize:]

		ids.Add(f.ID)
		flows = append(flows, f)
		lastKey = f.Key
	}
	return flows, nil
}

// appendIDs writes each run of consecutive ids as two u16: its first id and its last.
func appendIDs(dst []byte, ids *state.IDSet) []byte {
	start := len(dst)
	for id := range ids.All() {
		runEnd := len(dst) - 2
		if runEnd > start && binary.BigEndian.Uint16(dst[runEnd:]) == id-1 {
			binary.BigEndian.PutUint16(dst[runEnd:], id)
			continue
		}
		dst = binary.BigEndian.AppendUint16(dst, id)
		dst = binary.BigEndian.AppendUint16(dst, id)
	}
	return dst
}

const (
	runSize = 4
	// noRun fills a list up, since format 2. It goes down, which a real run never does.
	noRun      = "\xFF\xFF\x00\x00"
	paddedRuns = 8
)

// padIDs keeps the usual lists at one size. SQLite then writes only the pages
// that have changed, and not all of a row that has grown or shrunk.
func padIDs(runs []byte) []byte {
	for len(runs) < paddedRuns*runSize {
		runs = append(runs, noRun...)
	}
	return runs
}

func parseIDs(data []byte) (ids state.IDSet, err error) {
	if len(data)%runSize != 0 {
		return ids, damage("its list of QoS 2 ids is broken")
	}

	previous := 0
	for run := range slices.Chunk(data, runSize) {
		if string(run) == noRun {
			continue
		}
		first := int(binary.BigEndian.Uint16(run))
		last := int(binary.BigEndian.Uint16(run[2:]))
		if first <= previous || last < first {
			return ids, damage("its QoS 2 ids are out of order")
		}
		for id := first; id <= last; id++ {
			ids.Add(uint16(id))
		}
		previous = last
	}
	return ids, nil
}

const (
	reusesIDsBit = 1
	risingIDsBit = 2 // since format 2
)

// appendRedeliveries writes the last id as a u16, a byte for what is known of the ids, a byte
// for the attempts, and a u16 for every mark. For nil it writes nothing.
func appendRedeliveries(dst []byte, r *state.Redeliveries) []byte {
	if r == nil {
		return dst
	}
	var ids byte
	if r.ReusesIDs {
		ids |= reusesIDsBit
	}
	if r.RisingIDs {
		ids |= risingIDsBit
	}

	dst = binary.BigEndian.AppendUint16(dst, r.LastID)
	dst = append(dst, ids, r.Attempts)
	for _, mark := range r.Marks {
		dst = binary.BigEndian.AppendUint16(dst, mark)
	}
	return dst
}

func parseRedeliveries(data []byte) (*state.Redeliveries, error) {
	const headerSize = 4
	if len(data) == 0 {
		return nil, nil
	}
	marks := (len(data) - headerSize) / 2
	if len(data)%2 != 0 || !state.IsRedeliveryWindow(marks) {
		return nil, damage("its record of recent messages is broken")
	}

	r := &state.Redeliveries{
		LastID:    binary.BigEndian.Uint16(data),
		ReusesIDs: data[2]&reusesIDsBit != 0,
		RisingIDs: data[2]&risingIDsBit != 0,
		Attempts:  data[3],
		Marks:     make([]uint16, marks),
	}
	for i := range r.Marks {
		r.Marks[i] = binary.BigEndian.Uint16(data[headerSize+2*i:])
	}
	return r, nil
}
