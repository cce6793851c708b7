package packet

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"
)

const maxVarint = 1<<28 - 1

// MaxField is the length of the longest string or binary field.
const MaxField = 65535

// CheckString says why s cannot be an MQTT string (3.1.1 §1.5.3, 5 §1.5.4).
func CheckString(s []byte) error {
	switch {
	case len(s) > MaxField:
		return fmt.Errorf("it is %d bytes long, and MQTT allows %d", len(s), MaxField)
	case !utf8.Valid(s):
		return errors.New("it is not valid UTF-8")
	case bytes.IndexByte(s, 0) >= 0:
		return errors.New("it contains a NUL character")
	}
	return nil
}

func hasWildcard(name []byte) bool {
	return bytes.IndexByte(name, '+') >= 0 || bytes.IndexByte(name, '#') >= 0
}

func appendField[T string | []byte](dst []byte, field T) []byte {
	return append(append(dst, byte(len(field)>>8), byte(len(field))), field...)
}

func appendVarint(dst []byte, n int) []byte {
	for ; n > 0x7F; n >>= 7 {
		dst = append(dst, byte(n)|0x80)
	}
	return append(dst, byte(n))
}

func varintSize(n int) int {
	size := 1
	for ; n > 0x7F; n >>= 7 {
		size++
	}
	return size
}

// readVarint returns size 0 when buf ends first.
func readVarint(buf []byte, shortestOnly bool) (n, size int, err error) {
	for i, b := range buf {
		n |= int(b&0x7F) << (7 * i)
		switch {
		case b == 0 && i > 0 && shortestOnly: // 5 [MQTT-1.5.5-1]
			return 0, 0, Errorf(MalformedPacket, "a length is not in its shortest form")
		case b < 0x80:
			return n, i + 1, nil
		case i == 3:
			return 0, 0, Errorf(MalformedPacket, "a length runs past four bytes")
		}
	}
	return 0, 0, nil
}

// cursor reads the fields of a packet's body. After the first error it returns
// zero values, so that a decoder checks once, at the end.
type cursor struct {
	rest     []byte
	err      error
	tolerate Tolerance
}

func (c *cursor) stop(err error) {
	if c.err == nil {
		c.err = err
	}
	c.rest = nil
}

func (c *cursor) fail(code Reason, format string, args ...any) {
	c.stop(Errorf(code, format, args...))
}

func (c *cursor) lapse(lapse Lapse, code Reason, format string, args ...any) {
	if err := c.tolerate.Judge(lapse, code, format, args...); err != nil {
		c.stop(err)
	}
}

var errShort = &Error{Code: MalformedPacket, Detail: "its length ends inside a field"}

func (c *cursor) take(n int) []byte {
	if n > len(c.rest) {
		c.stop(errShort)
		return nil
	}
	taken := c.rest[:n:n]
	c.rest = c.rest[n:]
	return taken
}

func (c *cursor) byte() byte {
	if b := c.take(1); len(b) == 1 {
		return b[0]
	}
	return 0
}

func (c *cursor) uint16() uint16 {
	if b := c.take(2); len(b) == 2 {
		return uint16(b[0])<<8 | uint16(b[1])
	}
	return 0
}

func (c *cursor) varint() int {
	n, size, err := readVarint(c.rest, true)
	switch {
	case err != nil:
		c.stop(err)
	case size == 0:
		c.stop(errShort)
	default:
		c.rest = c.rest[size:]
	}
	return n
}

func (c *cursor) field() []byte { return c.take(int(c.uint16())) }

func (c *cursor) text() []byte {
	s := c.field()
	if err := CheckString(s); err != nil {
		c.fail(MalformedPacket, "bad string: %v", err)
	}
	return s
}

func (c *cursor) topic() []byte {
	name := c.field()
	if isPlainTopic(name) {
		return name
	}
	if err := CheckString(name); err != nil {
		c.lapse(OddTopic, MalformedPacket, "bad topic: %v", err)
	} else if hasWildcard(name) {
		c.lapse(OddTopic, InvalidTopic, "topic %q contains a wildcard", name)
	}
	return name
}

func (c *cursor) packetID() uint16 {
	id := c.uint16()
	if id == 0 {
		c.fail(ProtocolError, "its packet id is 0")
	}
	return id
}

func (c *cursor) reason(t Type, v Version) Reason {
	r := Reason(c.byte())
	if !r.legalIn(t, v) {
		c.fail(ProtocolError, "0x%02X is not one of its reason codes", byte(r))
	}
	return r
}

func (c *cursor) properties(t Type, v Version) Properties {
	if v != V5 {
		return nil
	}
	ps := Properties(c.take(c.varint()))
	if len(ps) == 0 {
		return nil
	}
	if err := ps.check(t, c.tolerate); err != nil {
		c.stop(err)
	}
	return ps
}

// outcome reads the optional reason and properties that end several MQTT 5 packets.
func (c *cursor) outcome(t Type, v Version) (r Reason, ps Properties) {
	if v == V5 && len(c.rest) > 0 {
		r = c.reason(t, v)
	}
	if len(c.rest) > 0 {
		ps = c.properties(t, v)
	}
	return r, ps
}
