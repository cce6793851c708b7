package load

import (
	"bytes"
	"crypto/sha256"
	"time"

	"mqtk/internal/packet"
)

// StampSize is the length of the header in each message, and so the least size.
const StampSize = dueOffset + 9

// A stamp is the mark, and then three numbers in base 64, each with its lowest digit first.
const (
	markSize     = 6
	streamOffset = markSize
	seqOffset    = streamOffset + 4
	dueOffset    = seqOffset + 6

	// The stamp is printable, so that a message is one line, and fits into a JSON string.
	digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
)

// mark tells a run's messages from other traffic, and from its own warm-up.
type mark [markSize]byte

func markOf(name string) (m mark) {
	sum := sha256.Sum256([]byte(name))
	for i := range m {
		m[i] = digits[sum[i]%64]
	}
	return m
}

// stamp says which message this is, and when it was due, in Unix microseconds.
type stamp struct {
	mark             mark
	stream, seq, due int64
}

func putDigits(dst []byte, n int64) {
	for i := range dst {
		dst[i], n = digits[n&63], n>>6
	}
}

func (s *stamp) put(dst []byte) {
	copy(dst, s.mark[:])
	putDigits(dst[streamOffset:seqOffset], s.stream)
	putDigits(dst[seqOffset:dueOffset], s.seq)
	putDigits(dst[dueOffset:StampSize], s.due)
}

func (s *stamp) append(dst []byte) []byte {
	dst = append(dst, make([]byte, StampSize)...)
	s.put(dst[len(dst)-StampSize:])
	return dst
}

// stampProperty names the user property that carries the stamp of a payload which has none.
const stampProperty = "mqtk-stamp"

// in finds the stamp of a message. Properties are kept in wire form, so they are searched as a payload is.
func (m *mark) in(message *packet.Message) (stamp, bool) {
	if s, found := m.find(message.Props); found {
		return s, true
	}
	return m.find(message.Payload)
}

// KeepsStamp reports whether a subscriber could find the stamp in a sample of what a client sends.
// An error is that of the encoding.
func (g *Group) KeepsStamp() (bool, error) {
	v := g.ValuesOf(0, "run")
	v.stamp = stamp{mark: markOf("run"), due: time.Now().UnixMicro()}
	payload := &g.Publish.Payload
	sample := packet.Message{Topic: []byte(g.topicOf(0, "run")), Payload: payload.Template.append(nil, &v)}
	encoded, err := payload.Encode(nil, &sample)
	_, found := v.stamp.mark.find(encoded)
	return found, err
}

// digitValues has -1 for a byte that is no digit, which makes the whole number negative.
var digitValues = func() (values [256]int8) {
	for i := range values {
		values[i] = -1
	}
	for value := range len(digits) {
		values[digits[value]] = int8(value)
	}
	return values
}()

func readDigits(src []byte) (n int64) {
	for i, b := range src {
		n |= int64(digitValues[b]) << (6 * i)
	}
	return n
}

// find reads the stamp with this mark, wherever it is in the payload.
func (m *mark) find(payload []byte) (s stamp, found bool) {
	if len(payload) >= StampSize && mark(payload) != *m {
		payload = payload[max(0, bytes.Index(payload, m[:])):]
	}
	if len(payload) < StampSize || mark(payload) != *m {
		return s, false
	}
	s = stamp{
		mark:   *m,
		stream: readDigits(payload[streamOffset:seqOffset]),
		seq:    readDigits(payload[seqOffset:dueOffset]),
		due:    readDigits(payload[dueOffset:StampSize]),
	}
	return s, s.stream >= 0 && s.seq >= 0 && s.due >= 0
}
