package result

import (
	"bytes"
	"compress/zlib"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// wireHeader is what the inflated form of a histogram starts with.
type wireHeader struct {
	Cookie, Length, IndexOffset, Digits int32
	Lowest, Highest                     int64
}

// Decode returns the histogram. It takes only the range and digits that a run records,
// since these decide how much memory it needs, and whether it merges exactly.
func (e Encoded) Decode(digits int) (Histogram, error) {
	if e == "" {
		return NewHistogram(digits), nil
	}
	const envelope = 8 // a cookie and a length
	raw, err := base64.StdEncoding.DecodeString(string(e))
	if err != nil || len(raw) < envelope {
		return Histogram{}, errors.New("it is cut short, or not base64")
	}
	var header wireHeader
	inflated, err := zlib.NewReader(bytes.NewReader(raw[envelope:]))
	if err == nil {
		err = binary.Read(inflated, binary.BigEndian, &header)
	}
	// A count takes up to 9 bytes, and each doubling of the range has 2^ceil(log2(10^digits)) of them.
	longest := 9 * 2 * math.Pow10(digits) * math.Log2(float64(highestMicros))
	switch {
	case err != nil:
		return Histogram{}, fmt.Errorf("it does not inflate: %w", err)
	case int(header.Digits) != digits || header.Lowest != 1 || header.Highest != highestMicros || header.IndexOffset != 0:
		return Histogram{}, fmt.Errorf("it has %d digits from %d to %d, not %d from 1 to %d", header.Digits, header.Lowest, header.Highest, digits, highestMicros)
	case header.Length < 0 || float64(header.Length) > longest:
		return Histogram{}, fmt.Errorf("it claims to inflate to %d bytes", header.Length)
	}
	hdr, err := hdrhistogram.Decode([]byte(e))
	return Histogram{hdr}, err
}
