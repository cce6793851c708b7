package capture

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"time"
)

// The types of block that matter here.
const (
	sectionBlock   = 0x0A0D0D0A
	interfaceBlock = 1
	simpleBlock    = 3
	enhancedBlock  = 6
)

const maxInterfaces = 1 << 16

var errBlock = errors.New("the capture is damaged: a block does not hold what it claims")

type pcapng struct {
	records
	interfaces []networkInterface
	last       time.Time // for simple blocks, which have no time
}

type networkInterface struct {
	linkType       uint16
	snapLength     uint32
	ticksPerSecond uint64
	offset         int64 // in seconds
}

func (p *pcapng) next() (frame, error) {
	for {
		kind, body, err := p.block()
		switch {
		case err != nil:
			return frame{}, err
		case kind == sectionBlock:
			p.interfaces = nil
		case kind == interfaceBlock:
			if err := p.addInterface(body); err != nil {
				return frame{}, err
			}
		case kind == enhancedBlock:
			return p.enhanced(body)
		case kind == simpleBlock:
			return p.simple(body)
		}
	}
}

func (p *pcapng) block() (kind uint32, body []byte, err error) {
	if start, err := p.in.Peek(12); err == nil && p.order.Uint32(start) == sectionBlock {
		p.order = binary.LittleEndian
		if start[8] == 0x1A {
			p.order = binary.BigEndian
		}
	}
	header, err := p.take(8)
	if err != nil {
		return 0, nil, err
	}
	kind = p.order.Uint32(header)
	length := p.order.Uint32(header[4:])
	rest, err := p.takeRest(int64(length) - 8)
	if err != nil {
		return 0, nil, err
	}
	if len(rest) < 4 || p.order.Uint32(rest[len(rest)-4:]) != length {
		return 0, nil, errBlock
	}
	return kind, rest[:len(rest)-4], nil
}

func (p *pcapng) addInterface(body []byte) error {
	const resolutionOption, offsetOption = 9, 14
	if len(body) < 8 || len(p.interfaces) == maxInterfaces {
		return errBlock
	}
	added := networkInterface{linkType: p.order.Uint16(body), snapLength: p.order.Uint32(body[4:]), ticksPerSecond: 1e6}
	for options := body[8:]; len(options) >= 4; {
		code := p.order.Uint16(options)
		size := int(p.order.Uint16(options[2:]))
		value := options[4:min(4+size, len(options))]
		switch {
		case code == resolutionOption && len(value) == 1:
			added.ticksPerSecond = ticksOf(value[0])
		case code == offsetOption && len(value) == 8:
			added.offset = int64(p.order.Uint64(value))
		}
		options = options[min(4+(size+3)&^3, len(options)):]
	}
	p.interfaces = append(p.interfaces, added)
	return nil
}

// ticksOf reads a power of 10, or of 2 if the top bit is set.
func ticksOf(resolution byte) uint64 {
	if resolution&0x80 != 0 {
		return 1 << min(resolution&0x7F, 63)
	}
	ticks := uint64(1)
	for range min(resolution, 19) {
		ticks *= 10
	}
	return ticks
}

func (p *pcapng) enhanced(body []byte) (frame, error) {
	const header = 20
	if len(body) < header || p.order.Uint32(body) >= uint32(len(p.interfaces)) || p.order.Uint32(body[12:]) > uint32(len(body)-header) {
		return frame{}, errBlock
	}
	from := p.interfaces[p.order.Uint32(body)]
	ticks := uint64(p.order.Uint32(body[4:]))<<32 | uint64(p.order.Uint32(body[8:]))
	high, low := bits.Mul64(ticks%from.ticksPerSecond, uint64(time.Second))
	nanoseconds, _ := bits.Div64(high, low, from.ticksPerSecond)
	p.last = time.Unix(int64(ticks/from.ticksPerSecond)+from.offset, int64(nanoseconds))
	return frame{p.last, from.linkType, body[header : header+p.order.Uint32(body[12:])], int(min(p.order.Uint32(body[16:]), maxRecord))}, nil
}

func (p *pcapng) simple(body []byte) (frame, error) {
	if len(body) < 4 || len(p.interfaces) == 0 {
		return frame{}, errBlock
	}
	length := min(p.order.Uint32(body), maxRecord)
	captured := min(length, uint32(len(body)-4))
	if snap := p.interfaces[0].snapLength; snap > 0 {
		captured = min(captured, snap)
	}
	return frame{p.last, p.interfaces[0].linkType, body[4 : 4+captured], int(length)}, nil
}
