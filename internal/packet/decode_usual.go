package packet

import (
	"encoding/binary"
	"unicode/utf8"
)

// decodeUsual is a short cut for the packets that make up nearly all of a busy stream: a bare
// acknowledgement, and a small PUBLISH with a plain topic and no properties. For any other, and
// for any fault, it returns nil.
func (d *Decoder) decodeUsual(buf []byte) (Packet, int) {
	header, size := smallFrame(buf)
	if size > len(buf) || d.MaxSize > 0 && size > d.MaxSize {
		return nil, 0
	}

	switch t := Type(buf[0] >> 4); {
	case t == PUBLISH && d.usualPublish(buf[0], buf[header:size:size]):
		return &d.publish, size
	case t >= PUBACK && t <= PUBCOMP && size == shortestFrame && buf[0] == t.firstByte() && buf[2]|buf[3] != 0:
		d.ack = Ack{Kind: t, ID: binary.BigEndian.Uint16(buf[2:])}
		return &d.ack, size
	}
	return nil, 0
}

// shortestFrame is the size of a bare acknowledgement, and less than that of any PUBLISH.
const shortestFrame = 4

// smallFrame reads the length of a packet of up to 16 kB. For any other, size is more than buf has.
func smallFrame(buf []byte) (header, size int) {
	switch {
	case len(buf) < shortestFrame:
	case buf[1] < 0x80:
		return 2, 2 + int(buf[1])
	case buf[2] > 0 && buf[2] < 0x80:
		return 3, 3 + int(buf[1]&0x7F) + int(buf[2])<<7
	}
	return 0, len(buf) + 1
}

func (d *Decoder) usualPublish(first byte, body []byte) bool {
	qos := first >> 1 & 3
	if qos == 3 || first&flagDup != 0 || len(body) < 2 {
		return false
	}
	topicEnd := 2 + int(binary.BigEndian.Uint16(body))
	payload := topicEnd
	if qos > 0 {
		payload += 2
	}
	if d.Version == V5 {
		payload++
	}
	if topicEnd == 2 || payload > len(body) || d.Version == V5 && body[payload-1] != 0 || !isPlainTopic(body[2:topicEnd]) {
		return false
	}

	p := &d.publish
	p.ID = 0
	if qos > 0 {
		p.ID = binary.BigEndian.Uint16(body[topicEnd:])
	}
	p.QoS = qos
	p.Retain = first&flagRetain != 0
	p.Dup = false
	p.Topic = body[2:topicEnd:topicEnd]
	p.Props = nil
	p.Payload = body[payload:]
	return qos == 0 || p.ID != 0
}

// isPlainTopic reports ASCII with no wildcard and no control character, as nearly all topics are.
func isPlainTopic(name []byte) bool {
	for _, b := range name {
		if b <= '+' || b >= utf8.RuneSelf {
			return false
		}
	}
	return true
}
