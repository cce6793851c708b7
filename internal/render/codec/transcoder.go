package codec

import (
	"errors"
	"fmt"
	"strconv"
	"time"
	"unicode/utf8"

	"mqtk/internal/render/jsonl"
)

const (
	maxDepth = jsonl.MaxDepth
	// maxKeyDepth bounds keys within keys, as each level doubles the backslashes.
	maxKeyDepth = 3
)

// The seconds of the years 0 to 9999, which are all that RFC 3339 has.
const firstSecond, lastSecond = -62167219200, 253402300799

var (
	errEmpty     = errors.New("the payload is empty")
	errTruncated = errors.New("the payload ends early")
	errNotUTF8   = errors.New("a string is not valid UTF-8")
	errTooDeep   = jsonl.ErrTooDeep
)

// transcoder is what CBOR and MessagePack share. It keeps the first error, and
// has no input left after it.
//
// Keys keep their order, and one that is not a string becomes its JSON text.
// Integers are exact, and floats have the fewest digits that tell them apart at
// their size. NaN and the infinities become null, byte strings base64, and
// timestamps RFC 3339. A payload must be exactly one value.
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

	t.in = payload
	t.out = dst
	value()
	if len(t.in) > 0 {
		t.fail(fmt.Errorf("the value ends after byte %d of %d", len(payload)-len(t.in), len(payload)))
	}
	if t.err != nil {
		return dst, t.err
	}
	return t.out, nil
}

func (t *transcoder) fail(err error) {
	if t.err == nil {
		t.in = nil
		t.err = err
	}
}

// take reads the next n bytes.
func (t *transcoder) take(n uint64) []byte {
	if n > uint64(len(t.in)) {
		t.fail(errTruncated)
		return nil
	}
	data := t.in[:n]
	t.in = t.in[n:]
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

func (t *transcoder) writeFloat(f float64, bits int) { t.out = jsonl.AppendFloat(t.out, f, bits) }

func (t *transcoder) writeText(text []byte) {
	if !utf8.Valid(text) {
		t.fail(errNotUTF8)
		return
	}
	t.out = jsonl.AppendString(t.out, text)
}

func (t *transcoder) writeBytes(data []byte) { t.out = jsonl.AppendBase64(t.out, data) }

func (t *transcoder) writeTime(seconds, nanoseconds int64) {
	t.write(`"`)
	t.out = time.Unix(seconds, nanoseconds).UTC().AppendFormat(t.out, time.RFC3339Nano)
	t.write(`"`)
}

// nested reads a value that lies within another.
func (t *transcoder) nested(value func()) {
	t.depth++
	if t.depth > maxDepth {
		t.fail(errTooDeep)
	} else {
		value()
	}
	t.depth--
}

// array reads elements until more returns false. more is told how many were read so far.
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

// key reads a value, and quotes its JSON text unless that is a string already.
func (t *transcoder) key(value func()) {
	t.keyDepth++
	if t.keyDepth > maxKeyDepth {
		t.fail(errTooDeep)
	}

	start := len(t.out)
	t.nested(value)
	if t.err == nil && t.out[start] != '"' {
		// The quoted text goes after the plain one, and then takes its place.
		end := len(t.out)
		t.out = jsonl.AppendString(t.out, t.out[start:end])
		t.out = append(t.out[:start], t.out[end:]...)
	}
	t.keyDepth--
}
