package browse

import (
	"encoding/binary"
	"time"

	"mqtk/internal/packet"
)

// message is one that has arrived. Its topic is kept in the tree.
type message struct {
	packet.Message
	at      time.Time
	serial  uint64 // counts all messages from 1
	decoded []byte // what --decode has made of the payload, or nil
}

// shown is the payload as the user is to see it.
func (m *message) shown() []byte {
	if m.decoded != nil {
		return m.decoded
	}
	return m.Payload
}

// pack appends m as a record: some numbers, and then its bytes.
func (m *message) pack(dst []byte) []byte {
	flags := uint64(m.QoS) << 1
	if m.Retain {
		flags++
	}
	for _, n := range [...]uint64{m.serial, uint64(m.at.UnixMicro()), flags, uint64(len(m.Props)), uint64(len(m.Payload)), uint64(len(m.decoded))} {
		dst = binary.AppendUvarint(dst, n)
	}
	return append(append(append(dst, m.Props...), m.Payload...), m.decoded...)
}

// unpack reads the record that data starts with. The message points into it.
func unpack(data []byte) (m message) {
	number := func() uint64 {
		n, size := binary.Uvarint(data)
		data = data[size:]
		return n
	}
	m.serial = number()
	m.at = time.UnixMicro(int64(number()))
	flags := number()
	m.QoS = byte(flags >> 1)
	m.Retain = flags&1 != 0

	propsEnd := number()
	payloadEnd := propsEnd + number()
	end := payloadEnd + number()
	m.Props = data[:propsEnd]
	m.Payload = data[propsEnd:payloadEnd]
	if end > payloadEnd {
		m.decoded = data[payloadEnd:end]
	}
	return m
}

// place is where a record is in the history. The zero value is nowhere.
type place struct{ chunk, offset uint32 }

// history keeps the records of all topics in the order of their arrival, each linked to the one before on
// its topic. It forgets the oldest chunk of them when it is full. Records never change, and hold no pointers.
type history struct {
	budget  int
	chunks  [][]byte
	gone    uint32 // chunks that were forgotten
	size    int
	dropped bool
}

const (
	linkSize     = 8
	largestChunk = 256 << 10
)

// add returns the place of a record that follows the one at before.
func (h *history) add(before place, record []byte) place {
	need := linkSize + len(record)
	if need > h.budget {
		h.dropped = true
		return place{}
	}
	if last := len(h.chunks) - 1; last < 0 || cap(h.chunks[last])-len(h.chunks[last]) < need {
		h.addChunk(max(need, min(largestChunk, h.budget/8)))
	}

	chunk := &h.chunks[len(h.chunks)-1]
	at := place{h.gone + uint32(len(h.chunks)), uint32(len(*chunk))}
	*chunk = binary.BigEndian.AppendUint32(*chunk, before.chunk)
	*chunk = binary.BigEndian.AppendUint32(*chunk, before.offset)
	*chunk = append(*chunk, record...)
	return at
}

func (h *history) addChunk(size int) {
	for h.size+size > h.budget {
		h.size -= cap(h.chunks[0])
		h.chunks[0] = nil
		h.chunks = h.chunks[1:]
		h.gone++
		h.dropped = true
	}
	h.chunks = append(h.chunks, make([]byte, 0, size))
	h.size += size
}

// read returns the message at a place, unless that is forgotten, and the place of the one before it.
func (h *history) read(at place) (m message, before place, ok bool) {
	if at.chunk <= h.gone {
		return m, before, false
	}
	data := h.chunks[at.chunk-h.gone-1][at.offset:]
	before = place{binary.BigEndian.Uint32(data), binary.BigEndian.Uint32(data[4:])}
	return unpack(data[linkSize:]), before, true
}
