package dissect

import (
	"bytes"
	"encoding/binary"
	"unicode"
	"unicode/utf8"

	"mqtk/internal/packet"
)

// ConnectHead is how many bytes [StartsConnect] needs at most.
const ConnectHead = 13

// StartsConnect reports whether data is the start of a CONNECT, as far as it goes.
func StartsConnect(data []byte) bool {
	if len(data) == 0 || data[0] != byte(packet.CONNECT)<<4 {
		return false
	}
	_, size := binary.Uvarint(data[1:])
	if size <= 0 {
		return len(data) < 5
	}
	name := data[1+size:]
	for _, known := range []string{"\x00\x04MQTT", "\x00\x06MQIsdp"} {
		if n := min(len(name), len(known)); string(name[:n]) == known[:n] {
			return true
		}
	}
	return false
}

// FindPacket returns where in a piece of a stream a packet seems to begin, or -1. The version may be 0 for unknown.
// At the start of the piece little evidence will do, since packets mostly begin where a segment does.
func FindPacket(data []byte, v packet.Version) int {
	for at := range data {
		if beginsPackets(data[at:], v, at == 0) {
			return at
		}
	}
	return -1
}

func beginsPackets(data []byte, v packet.Version, isLikely bool) bool {
	const enough = 3
	whole := 0
	hasTopic := false
	for len(data) > 0 && whole < enough {
		isPublish := packet.Type(data[0]>>4) == packet.PUBLISH
		topicSize := readableTopic(data)
		if whole == 0 && !isLikely && topicSize == 0 && (len(data) < 2 || data[1] > 2) {
			return false // which spares the decoder nearly every place
		}
		decoder := packet.Decoder{Version: v}
		p, size, err := decodeGuessing(&decoder, data)
		switch {
		case err != nil:
			return false
		case p == nil:
			return hasTopic || isPublish && (topicSize >= enough || isLikely && topicSize > 0)
		}
		hasTopic = hasTopic || topicSize > 0
		whole++
		data = data[size:]
	}
	return isLikely || hasTopic || whole > 1
}

// readableTopic returns the length of the topic if data starts a PUBLISH whose topic is text, and else 0.
func readableTopic(data []byte) int {
	if packet.Type(data[0]>>4) != packet.PUBLISH {
		return 0
	}
	length, size := binary.Uvarint(data[1:min(5, len(data))])
	if size <= 0 || len(data) < size+3 {
		return 0
	}
	n := int(binary.BigEndian.Uint16(data[1+size:]))
	name := data[size+3:]
	const longest = 1024
	if n > min(len(name), longest) || uint64(n)+2 > length || !utf8.Valid(name[:n]) || bytes.ContainsFunc(name[:n], unicode.IsControl) {
		return 0
	}
	return n
}

// decodeGuessing decodes under the decoder's version. Without one it tries 5, and settles on 3.1.1 once only that fits.
func decodeGuessing(d *packet.Decoder, data []byte) (packet.Packet, int, error) {
	if d.Version != 0 || packet.Type(data[0]>>4) == packet.CONNECT {
		return d.Decode(data)
	}
	d.Version = packet.V5
	p, size, err := d.Decode(data)
	d.Version = 0
	if err == nil || isTooLarge(err) {
		return p, size, err
	}
	d.Version = packet.V311
	p, size, err = d.Decode(data)
	if err != nil {
		d.Version = 0
	}
	return p, size, err
}
