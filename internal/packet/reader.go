package packet

import (
	"errors"
	"io"
)

const (
	// An idle connection keeps the small buffer, and a busy one earns the large.
	smallBuffer = 64
	largeBuffer = 256 << 10
	// Once this fraction of a packet has arrived, the rest is believed.
	believedAfter = 32
)

// Reader decodes packets from a stream. Its buffer grows with the bytes that
// have arrived, never with the length that a header claims.
//
// [Reader.Fill] and [Reader.Next] work in batches; [Reader.Read] takes one packet.
type Reader struct {
	Decoder
	src        io.Reader
	buf        []byte
	start, end int // buf[start:end] is not decoded yet
	raw        []byte
}

// NewReader reads from src. A server passes version 0, and the CONNECT sets it.
func NewReader(src io.Reader, v Version) *Reader {
	return &Reader{Decoder: Decoder{Version: v}, src: src}
}

// Next returns the next packet that has arrived whole, or nil when there is
// none. The packet is valid until the next call, its bytes until the next Fill.
func (r *Reader) Next() (Packet, error) {
	p, size, err := r.Decode(r.buf[r.start:r.end])
	r.raw = r.buf[r.start : r.start+size]
	r.start += size
	return p, err
}

// Raw returns the bytes of the packet that Next or Read has just returned.
func (r *Reader) Raw() []byte { return r.raw }

// Pending returns the bytes that have arrived but are not part of a returned packet.
func (r *Reader) Pending() []byte { return r.buf[r.start:r.end] }

// Fill waits for more bytes. It returns [io.ErrUnexpectedEOF] for a stream that ends inside a packet.
func (r *Reader) Fill() error {
	r.makeRoom()
	n, err := r.src.Read(r.buf[r.end:])
	r.end += n
	switch {
	case n > 0:
		return nil
	case errors.Is(err, io.EOF) && r.start < r.end:
		return io.ErrUnexpectedEOF
	}
	return err
}

func (r *Reader) makeRoom() {
	pending, size := r.Pending(), len(r.buf)
	switch {
	case size == 0:
		size = smallBuffer
	case r.end == size && size < largeBuffer:
		size = min(size*8, largeBuffer)
	case len(pending) == size:
		_, whole, _ := r.frame(pending)
		size = grown(size, whole)
	case len(pending) < largeBuffer:
		size = min(size, largeBuffer)
	}
	if size != len(r.buf) {
		r.buf = make([]byte, size)
	} else if r.start == 0 {
		return
	}
	r.start = 0
	r.end = copy(r.buf, pending)
	r.raw = nil
}

// grown is the next size of a buffer that a part of one packet has filled.
// Doubling all the way would take twice the packet's size in memory.
func grown(size, whole int) int {
	if size >= whole/believedAfter {
		return max(whole, size+smallBuffer)
	}
	return size * 2
}

// Read waits for the next packet, which is valid until the next call.
func (r *Reader) Read() (Packet, error) {
	for {
		if p, err := r.Next(); p != nil || err != nil {
			return p, err
		}
		if err := r.Fill(); err != nil {
			return nil, err
		}
	}
}
