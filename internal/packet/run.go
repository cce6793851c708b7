package packet

import (
	"encoding/binary"
	"iter"
)

// Run is sound PUBLISH packets in a row that have a payload, and nothing else to
// tell: they are small, at QoS 0, not retained, and without properties.
type Run struct {
	Len int

	bytes      []byte
	afterTopic int // bytes between the topic and the payload
}

// NextRun returns the packets that have arrived whole, as far as they are a run.
// It may be empty, and is valid until the next Fill.
func (r *Reader) NextRun() Run {
	var run Run
	if r.Version == V5 {
		run.afterTopic = 1 // the length of no properties
	}
	rest := r.Pending()
	var checked []byte // the topic before
	for {
		header, size := smallFrame(rest)
		if size > len(rest) || rest[0] != byte(PUBLISH)<<4 || size < header+2 || r.MaxSize > 0 && size > r.MaxSize {
			break
		}
		topicEnd := header + 2 + int(binary.BigEndian.Uint16(rest[header:]))
		if topicEnd == header+2 || topicEnd+run.afterTopic >= size || run.afterTopic > 0 && rest[topicEnd] != 0 {
			break
		}
		if topic := rest[header+2 : topicEnd]; string(topic) != string(checked) {
			if !isPlainTopic(topic) {
				break
			}
			checked = topic
		}
		rest = rest[size:]
		run.Len++
	}
	run.bytes = r.buf[r.start : r.end-len(rest)]
	r.start = r.end - len(rest)
	return run
}

// Payloads yields them in order.
func (run Run) Payloads() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := run.bytes; len(rest) > 0; {
			header, size := smallFrame(rest)
			start := header + 2 + int(binary.BigEndian.Uint16(rest[header:])) + run.afterTopic
			if !yield(rest[start:size]) {
				return
			}
			rest = rest[size:]
		}
	}
}
