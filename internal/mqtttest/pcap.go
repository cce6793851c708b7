package mqtttest

import (
	"encoding/binary"
	"io"
	"sync"
)

// Pcap writes TCP connections to port 1883 as a capture of raw IPv4, so that making one needs no privilege.
type Pcap struct {
	mu     sync.Mutex
	out    io.Writer
	frames uint32
	sent   map[int]*[2]uint32 // by connection and direction
	record []byte
}

// NewPcap starts the file. Errors of out are for the caller to notice, as through a [bufio.Writer].
func NewPcap(out io.Writer) *Pcap {
	_, _ = io.WriteString(out, "\xA1\xB2\xC3\xD4\x00\x02\x00\x04"+"\x00\x00\x00\x00\x00\x00\x00\x00"+"\x00\x04\x00\x00"+"\x00\x00\x00\x65")
	return &Pcap{out: out, sent: map[int]*[2]uint32{}}
}

// Segment adds up to 65,000 bytes to a connection.
func (p *Pcap) Segment(connection int, d Direction, data []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.sent[connection] == nil {
		p.sent[connection] = new([2]uint32)
	}
	sent := p.sent[connection]
	ports := [2]uint16{uint16(40_000 + connection), 1883}
	from, to := 0, 1
	if d == ToClient {
		from, to = 1, 0
	}

	order := binary.BigEndian
	size := uint32(40 + len(data))
	p.frames++
	b := p.record[:0]
	for _, n := range []uint32{1_700_000_000 + p.frames/1e6, p.frames % 1e6, size, size, 0x4500<<16 | size, 0, 0x4006 << 16, 0x7F000001, 0x7F000001} {
		b = order.AppendUint32(b, n)
	}
	for _, n := range []uint32{uint32(ports[from])<<16 | uint32(ports[to]), sent[from], sent[to], 0x5018FFFF, 0} {
		b = order.AppendUint32(b, n)
	}
	b = append(b, data...)
	p.record = b
	sent[from] += uint32(len(data))
	_, _ = p.out.Write(b)
}
