package packet

import (
	"encoding/binary"
	"unicode/utf8"
)

// decodeUsual is a short cut for the packets that make up nearly all of a busy stream: a bare
// acknowledgement, and a small PUBLISH with a plain topic and no properties. For any other, and
// for any fault, it returns nil.
func (d *Decoder) decodeUsual(buf []byte) (Packet, int) {
	const shortest = 4
	if len(buf) < shortest {
		return nil, 0
	}
	header, size := 2, 2+int(buf[1])
	if buf[1] >= 0x80 {
		if buf[2] == 0 || buf[2] >= 0x80 {
			return nil, 0
		}
		header, size = 3, 3+int(buf[1]&0x7F)+int(buf[2])<<7
	}
	if size > len(buf) || d.MaxSize > 0 && size > d.MaxSize {
		return nil, 0
	}

	switch t := Type(buf[0] >> 4); {
	case t == PUBLISH && d.usualPublish(buf[0], buf[header:size:size]):
		return &d.publish, size
	case t >= PUBACK && t <= PUBCOMP && size == shortest && buf[0] == t.firstByte() && buf[2]|buf[3] != 0:
		d.ack = Ack{Kind: t, ID: binary.BigEndian.Uint16(buf[2:])}
		return &d.ack, size
	}
	return nil, 0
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
