package codec

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"unicode/utf8"

	"mqtk/internal/packet"
)

// The major types, RFC 8949 section 3.1.
const (
	majorUint = iota
	majorNegative
	majorBytes
	majorText
	majorArray
	majorMap
	majorTag
	majorSimple
)

// The low five bits of an item's first byte.
const (
	infoFalse      = 20
	infoTrue       = 21
	infoOneByte    = 24
	infoFloat16    = 25
	infoFloat32    = 26
	infoFloat64    = 27
	infoIndefinite = 31
)

const (
	tagEpoch          = 1
	tagBignum         = 2
	tagNegativeBignum = 3
	tagDecimal        = 4

	breakCode = 0xFF

	// maxBignum bounds the bytes of an integer, as finding its digits takes more than linear time.
	maxBignum = 4096
)

var errBadDecimal = errors.New("a decimal fraction (tag 4) is not two integers")

// CBOR decodes payloads of RFC 8949.
//
// A time in seconds (tag 1) is given in UTC, to the microsecond, or stays a
// number if it is outside the years 0 to 9999. Big integers (2 and 3) of up to
// 4096 bytes and decimal fractions (4) become exact numbers. Any other tag is
// dropped, and its content kept. Undefined and unassigned simple values become null.
type CBOR struct{}

// Decode implements [Decoder].
func (CBOR) Decode(dst []byte, m *packet.Message) ([]byte, error) {
	var reader cborReader
	return reader.document(dst, m.Payload, reader.value)
}

type cborReader struct{ transcoder }

// head is the start of an item. What argument means depends on major.
type head struct {
	major, info byte
	argument    uint64
}

func (c *cborReader) head() head {
	first := byte(c.uint(1))
	h := head{major: first >> 5, info: first & 31}
	switch {
	case h.info < infoOneByte:
		h.argument = uint64(h.info)
	case h.info <= infoFloat64:
		h.argument = c.uint(1 << (h.info - infoOneByte))
	case h.info != infoIndefinite || h.major < majorBytes || h.major > majorMap:
		c.fail(fmt.Errorf("no value starts with the byte 0x%02x", first))
	}
	return h
}

// more reports whether the item that h began goes on after so many parts.
func (c *cborReader) more(h head, read uint64) bool {
	if h.info != infoIndefinite {
		return read < h.argument
	}
	if len(c.in) == 0 || c.in[0] == breakCode {
		c.take(1)
		return false
	}
	return true
}

func (c *cborReader) value() { c.item(c.head()) }

func (c *cborReader) item(h head) {
	more := func(read uint64) bool { return c.more(h, read) }
	switch h.major {
	case majorUint:
		c.writeUint(h.argument)
	case majorNegative:
		if h.argument == math.MaxUint64 {
			c.write("-18446744073709551616")
		} else {
			c.write("-")
			c.writeUint(h.argument + 1)
		}
	case majorBytes:
		c.writeBytes(c.content(h))
	case majorText:
		c.writeText(c.content(h))
	case majorArray:
		c.array(more, c.value)
	case majorMap:
		c.object(more, c.value)
	case majorTag:
		c.nested(func() { c.tagged(h.argument, c.head()) })
	case majorSimple:
		c.simple(h)
	}
}

// content reads a byte or text string, which may come in chunks.
func (c *cborReader) content(h head) (data []byte) {
	if h.info != infoIndefinite {
		return c.take(h.argument)
	}
	for c.err == nil && c.more(h, 0) {
		next := c.head()
		if next.major != h.major || next.info == infoIndefinite {
			c.fail(errors.New("a string has a chunk of another type"))
		}
		chunk := c.take(next.argument)
		if h.major == majorText && !utf8.Valid(chunk) {
			c.fail(errNotUTF8)
		}
		data = append(data, chunk...)
	}
	return data
}

func (c *cborReader) simple(h head) {
	f, bits := h.float()
	switch {
	case bits != 0:
		c.writeFloat(f, bits)
	case h.info == infoFalse:
		c.write("false")
	case h.info == infoTrue:
		c.write("true")
	case h.info == infoOneByte && h.argument < 32:
		c.fail(errors.New("a simple value below 32 takes two bytes"))
	default:
		c.write("null")
	}
}

// float returns the number, and the size to print it at, which is 0 if h is not a float.
func (h head) float() (f float64, bits int) {
	switch {
	case h.major != majorSimple:
	case h.info == infoFloat16:
		return halfFloat(uint16(h.argument)), 32
	case h.info == infoFloat32:
		return float64(math.Float32frombits(uint32(h.argument))), 32
	case h.info == infoFloat64:
		return math.Float64frombits(h.argument), 64
	}
	return 0, 0
}

func halfFloat(half uint16) (f float64) {
	exponent := int(half >> 10 & 31)
	fraction := float64(half & 1023)
	switch exponent {
	case 0:
		f = math.Ldexp(fraction, -24)
	case 31:
		f = math.NaN() // or an infinity, which is null too
	default:
		f = math.Ldexp(1024+fraction, exponent-25)
	}
	if half>>15 == 1 {
		return -f
	}
	return f
}

func (c *cborReader) tagged(tag uint64, content head) {
	switch tag {
	case tagEpoch:
		c.epoch(content)
	case tagBignum, tagNegativeBignum:
		c.bignum(tag, content)
	case tagDecimal:
		c.decimal(content)
	default:
		c.item(content)
	}
}

func (c *cborReader) epoch(h head) {
	seconds, bits := h.float()
	switch {
	case h.major == majorUint:
		seconds = float64(h.argument)
	case h.major == majorNegative:
		seconds = -1 - float64(h.argument)
	case bits == 0:
		c.fail(errors.New("a time (tag 1) is not a number"))
	}
	if whole := math.Floor(seconds); whole >= firstSecond && whole <= lastSecond {
		c.writeTime(int64(whole), int64(math.Round((seconds-whole)*1e6))*1000)
	} else {
		c.item(h)
	}
}

func (c *cborReader) bignum(tag uint64, h head) {
	if h.major != majorBytes {
		c.fail(fmt.Errorf("a big integer (tag %d) is not a byte string", tag))
	}
	data := c.content(h)
	if len(data) > maxBignum {
		c.fail(fmt.Errorf("an integer is longer than %d bytes", maxBignum))
		return
	}
	n := new(big.Int).SetBytes(data)
	if tag == tagNegativeBignum {
		n.Not(n)
	}
	c.out = n.Append(c.out, 10)
}

// decimal writes [exponent, mantissa] as one number.
func (c *cborReader) decimal(h head) {
	if h.major != majorArray || h.argument != 2 && h.info != infoIndefinite {
		c.fail(errBadDecimal)
		return
	}
	exponent := c.head()
	mantissa := c.head()
	if !exponent.isInteger() || !mantissa.isInteger() && !mantissa.isBignum() {
		c.fail(errBadDecimal)
		return
	}

	c.item(mantissa)
	c.write("e")
	c.item(exponent)
	if c.more(h, 2) {
		c.fail(errBadDecimal)
	}
}

func (h head) isInteger() bool { return h.major == majorUint || h.major == majorNegative }

func (h head) isBignum() bool {
	return h.major == majorTag && (h.argument == tagBignum || h.argument == tagNegativeBignum)
}
