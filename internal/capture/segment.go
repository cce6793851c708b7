package capture

import (
	"encoding/binary"
	"net/netip"
)

// The flags of TCP.
const (
	fin = 0x01
	syn = 0x02
	rst = 0x04
	ack = 0x10
)

const protocolTCP = 6

type segment struct {
	from, to netip.AddrPort
	seq, ack uint32
	flags    byte
	data     []byte
	snapped  int // bytes after data that the snap length has cut off
}

// end is the sequence number after the segment's data.
func (s *segment) end() uint32 { return s.seq + uint32(len(s.data)+s.snapped) }

func u16(b []byte) int { return int(binary.BigEndian.Uint16(b)) }

// ipOf returns a frame from its IP header on, or nil.
func ipOf(f frame) (ip []byte, knownLink bool) {
	var typeAt, header int
	switch f.linkType {
	case 101, 228, 229, 12, 14: // raw IP
		return f.data, true
	case 0, 108: // loopback
		return f.data[min(4, len(f.data)):], true
	case 1: // Ethernet
		typeAt, header = 12, 14
	case 113: // Linux cooked
		typeAt, header = 14, 16
	case 276: // and its second version
		typeAt, header = 0, 20
	default:
		return nil, false
	}
	for header <= len(f.data) {
		switch u16(f.data[typeAt:]) {
		case 0x0800, 0x86DD:
			return f.data[header:], true
		case 0x8100, 0x88A8, 0x9100: // a VLAN tag
			typeAt = header + 2
			header += 4
		default:
			return nil, true
		}
	}
	return nil, true
}

// datagram is what an IP header says. A length of 0, from segmentation offload, means that of the frame.
type datagram struct {
	from, to       netip.Addr
	header, length int
}

func tcpOverIPv4(ip []byte) (d datagram, ok bool) {
	const fragmentBits = 0x3FFF
	if len(ip) < 20 || ip[9] != protocolTCP || u16(ip[6:])&fragmentBits != 0 {
		return d, false
	}
	return datagram{netip.AddrFrom4([4]byte(ip[12:])), netip.AddrFrom4([4]byte(ip[16:])), int(ip[0]&0x0F) * 4, u16(ip[2:])}, true
}

func tcpOverIPv6(ip []byte) (d datagram, ok bool) {
	if len(ip) < 40 {
		return d, false
	}
	d = datagram{from: netip.AddrFrom16([16]byte(ip[8:])), to: netip.AddrFrom16([16]byte(ip[24:])), header: 40}
	if size := u16(ip[4:]); size > 0 {
		d.length = 40 + size
	}
	for next := ip[6]; next != protocolTCP; {
		if d.header+8 > len(ip) {
			return d, false
		}
		extension := ip[d.header:]
		switch {
		case next == 0, next == 43, next == 60: // hop-by-hop, routing and destination options
			d.header += (int(extension[1]) + 1) * 8
		case next == 51: // authentication
			d.header += (int(extension[1]) + 2) * 4
		case next == 44 && u16(extension[2:]) == 0: // a fragment that is the whole
			d.header += 8
		default:
			return d, false
		}
		next = extension[0]
	}
	return d, true
}

// segmentOf finds the TCP segment in an IP packet, of which the capture lacks the last bytes.
func segmentOf(ip []byte, lacking int) (s segment, ok bool) {
	var d datagram
	switch {
	case len(ip) == 0:
	case ip[0]>>4 == 4:
		d, ok = tcpOverIPv4(ip)
	case ip[0]>>4 == 6:
		d, ok = tcpOverIPv6(ip)
	}
	const upToFlags = 14
	if !ok || len(ip) < d.header+upToFlags {
		return s, false
	}
	if d.length == 0 {
		d.length = len(ip) + lacking
	}

	tcp := ip[d.header:]
	start := d.header + int(tcp[12]>>4)*4
	if start > d.length || start < d.header+20 {
		return s, false
	}
	s = segment{
		from:  netip.AddrPortFrom(d.from, uint16(u16(tcp))),
		to:    netip.AddrPortFrom(d.to, uint16(u16(tcp[2:]))),
		seq:   binary.BigEndian.Uint32(tcp[4:]),
		ack:   binary.BigEndian.Uint32(tcp[8:]),
		flags: tcp[13],
		data:  ip[min(start, len(ip)):min(d.length, len(ip))],
	}
	s.snapped = d.length - start - len(s.data)
	return s, true
}
