// Package codec turns CBOR and MessagePack payloads into compact JSON that jq can read.
//
// Keys keep their order, and one that is not a string becomes its JSON text.
// Integers are exact, and floats have the fewest digits that tell them apart at
// their size. NaN and the infinities become null, byte strings base64, and
// timestamps RFC 3339.
//
// A payload must be exactly one value, at most 100 levels deep. On an error,
// nothing is appended.
package codec

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"
	"unicode/utf8"

	"mqtk/internal/render/jsonl"
)

const (
	// maxDepth is within the 128 objects that jq 1.6 reads, with room for a line around them.
	maxDepth = 100
	// maxKeyDepth bounds keys within keys, as each level doubles the backslashes.
	maxKeyDepth = 3
)

// The seconds of the years 0 to 9999, which are all that RFC 3339 has.
const firstSecond, lastSecond = -62167219200, 253402300799

var (
	errEmpty     = errors.New("the payload is empty")
	errTruncated = errors.New("the payload ends early")
	errNotUTF8   = errors.New("a string is not valid UTF-8")
	errTooDeep   = errors.New("the value is nested too deeply")
)

// transcoder is what the two formats share. It keeps the first error, and has
// no input left after it.
type transcoder struct {
	in, out         []byte
	depth, keyDepth int
	err             error
}

// document appends the one value that the payload must consist of.
func (t *transcoder) document(dst, payload []byte, value func()) ([]byte, error) {
	if len(payload) == 0 {
		return dst, errEmpty
	}
	t.in, t.out = payload, dst
	if value(); len(t.in) > 0 {
		t.fail(fmt.Errorf("the value ends after byte %d of %d", len(payload)-len(t.in), len(payload)))
	}
	if t.err != nil {
		return dst, t.err
	}
	return t.out, nil
}

func (t *transcoder) fail(err error) {
	if t.err == nil {
		t.in, t.err = nil, err
	}
}

func (t *transcoder) take(n uint64) (data []byte) {
	if n > uint64(len(t.in)) {
		t.fail(errTruncated)
		return nil
	}
	data, t.in = t.in[:n], t.in[n:]
	return data
}

// uint reads a big-endian number of size bytes.
func (t *transcoder) uint(size uint64) (n uint64) {
	for _, b := range t.take(size) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (t *transcoder) write(text string) { t.out = append(t.out, text...) }

func (t *transcoder) writeUint(n uint64) { t.out = strconv.AppendUint(t.out, n, 10) }

func (t *transcoder) writeInt(n int64) { t.out = strconv.AppendInt(t.out, n, 10) }

func (t *transcoder) writeFloat(f float64, bits int) {
	switch size := math.Abs(f); {
	case math.IsNaN(f), math.IsInf(f, 0):
		t.write("null")
	case size != 0 && size < 1e-6, size >= 1e21:
		t.out = strconv.AppendFloat(t.out, f, 'e', -1, bits)
	default:
		t.out = strconv.AppendFloat(t.out, f, 'f', -1, bits)
	}
}

func (t *transcoder) writeText(text []byte) {
	if !utf8.Valid(text) {
		t.fail(errNotUTF8)
		return
	}
	t.out = jsonl.AppendString(t.out, text)
}

func (t *transcoder) writeBytes(data []byte) {
	t.out = append(base64.StdEncoding.AppendEncode(append(t.out, '"'), data), '"')
}

func (t *transcoder) writeTime(seconds, nanoseconds int64) {
	t.out = append(time.Unix(seconds, nanoseconds).UTC().AppendFormat(append(t.out, '"'), time.RFC3339Nano), '"')
}

// nested reads a value that lies within another.
func (t *transcoder) nested(value func()) {
	if t.depth++; t.depth > maxDepth {
		t.fail(errTooDeep)
	} else {
		value()
	}
	t.depth--
}

// array reads elements for as long as more, which is given their number so far, says.
func (t *transcoder) array(more func(read uint64) bool, value func()) {
	t.write("[")
	for i := uint64(0); t.err == nil && more(i); i++ {
		if i > 0 {
			t.write(",")
		}
		t.nested(value)
	}
	t.write("]")
}

// object is like array, for pairs of a key and a value.
func (t *transcoder) object(more func(read uint64) bool, value func()) {
	t.write("{")
	for i := uint64(0); t.err == nil && more(i); i++ {
		if i > 0 {
			t.write(",")
		}
		t.key(value)
		t.write(":")
		t.nested(value)
	}
	t.write("}")
}

func (t *transcoder) key(value func()) {
	if t.keyDepth++; t.keyDepth > maxKeyDepth {
		t.fail(errTooDeep)
	}
	start := len(t.out)
	if t.nested(value); t.err == nil && t.out[start] != '"' {
		// The quoted text goes after the plain one, and then takes its place.
		end := len(t.out)
		t.out = jsonl.AppendString(t.out, t.out[start:end])
		t.out = append(t.out[:start], t.out[end:]...)
	}
	t.keyDepth--
}
