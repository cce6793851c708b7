package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"mqtk/internal/packet"
)

const timestampType = -1

// MessagePack decodes payloads of that format.
//
// A timestamp is given in UTC. Any other extension, and a timestamp outside the
// years 0 to 9999, becomes {"type":5,"data":"base64"}.
type MessagePack struct{}

// Decode implements [Decoder].
func (MessagePack) Decode(dst []byte, m *packet.Message) ([]byte, error) {
	var reader msgpackReader
	return reader.document(dst, m.Payload, reader.value)
}

type msgpackReader struct{ transcoder }

func (m *msgpackReader) value() {
	first := m.uint(1)
	// In each family of formats, the number after the first byte doubles in size.
	switch {
	case first <= 0x7F:
		m.writeUint(first)
	case first <= 0x8F:
		m.object(upTo(first&15), m.value)
	case first <= 0x9F:
		m.array(upTo(first&15), m.value)
	case first <= 0xBF:
		m.writeText(m.take(first & 31))
	case first == 0xC0:
		m.write("null")
	case first == 0xC1:
		m.fail(errors.New("no value starts with the byte 0xc1"))
	case first == 0xC2:
		m.write("false")
	case first == 0xC3:
		m.write("true")
	case first <= 0xC6:
		m.writeBytes(m.take(m.uint(1 << (first - 0xC4))))
	case first <= 0xC9:
		m.extension(m.uint(1 << (first - 0xC7)))
	case first == 0xCA:
		m.writeFloat(float64(math.Float32frombits(uint32(m.uint(4)))), 32)
	case first == 0xCB:
		m.writeFloat(math.Float64frombits(m.uint(8)), 64)
	case first <= 0xCF:
		m.writeUint(m.uint(1 << (first - 0xCC)))
	case first <= 0xD3:
		m.writeInt(m.int(1 << (first - 0xD0)))
	case first <= 0xD8:
		m.extension(1 << (first - 0xD4))
	case first <= 0xDB:
		m.writeText(m.take(m.uint(1 << (first - 0xD9))))
	case first <= 0xDD:
		m.array(upTo(m.uint(2<<(first-0xDC))), m.value)
	case first <= 0xDF:
		m.object(upTo(m.uint(2<<(first-0xDE))), m.value)
	default:
		m.writeInt(int64(int8(first)))
	}
}

func upTo(count uint64) func(uint64) bool {
	return func(read uint64) bool { return read < count }
}

// int reads a signed number of size bytes.
func (m *msgpackReader) int(size uint64) int64 {
	unused := 64 - 8*size
	return int64(m.uint(size)<<unused) >> unused
}

func (m *msgpackReader) extension(size uint64) {
	kind := m.int(1)
	data := m.take(size)
	if kind == timestampType {
		seconds, nanoseconds, err := timestamp(data)
		if err != nil {
			m.fail(err)
			return
		}
		if seconds >= firstSecond && seconds <= lastSecond {
			m.writeTime(seconds, nanoseconds)
			return
		}
	}
	m.write(`{"type":`)
	m.writeInt(kind)
	m.write(`,"data":`)
	m.writeBytes(data)
	m.write("}")
}

func timestamp(data []byte) (seconds, nanoseconds int64, err error) {
	switch len(data) {
	case 4:
		seconds = int64(binary.BigEndian.Uint32(data))
	case 8:
		both := binary.BigEndian.Uint64(data)
		seconds, nanoseconds = int64(both&(1<<34-1)), int64(both>>34)
	case 12:
		seconds, nanoseconds = int64(binary.BigEndian.Uint64(data[4:])), int64(binary.BigEndian.Uint32(data))
	default:
		return 0, 0, fmt.Errorf("a timestamp has the length %d, not 4, 8 or 12", len(data))
	}
	if nanoseconds >= 1e9 {
		return 0, 0, errors.New("a timestamp has more than a second of nanoseconds")
	}
	return seconds, nanoseconds, nil
}
