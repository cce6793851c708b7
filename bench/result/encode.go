package result

import (
	"bytes"
	"compress/zlib"
	"encoding/base64"
	"encoding/binary"
	"math"
	"sync"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// deflaters are kept because each takes a megabyte. The library's own encoder
// makes one for each call, which would hold up the measuring once a second.
var deflaters = sync.Pool{New: func() any { return zlib.NewWriter(nil) }}

// variableWords in a cookie says that the counts are varints.
const variableWords = 0x10

func (h Histogram) encode() Encoded {
	big := binary.BigEndian
	counts := packCounts(h.hdr.Export().Counts)
	header, _ := binary.Append(nil, big, wireHeader{ // it fails only for a type of no fixed size
		Cookie: hdrhistogram.V2EncodingCookieBase | variableWords, Length: int32(len(counts)),
		Digits: int32(h.hdr.SignificantFigures()), Lowest: h.hdr.LowestTrackableValue(), Highest: h.hdr.HighestTrackableValue(),
	})
	header = big.AppendUint64(header, math.Float64bits(1)) // the values are not scaled

	var deflated bytes.Buffer
	deflater := deflaters.Get().(*zlib.Writer)
	defer deflaters.Put(deflater)
	deflater.Reset(&deflated)
	_, _ = deflater.Write(append(header, counts...)) // a buffer takes everything
	_ = deflater.Close()

	whole := big.AppendUint32(nil, uint32(hdrhistogram.V2CompressedEncodingCookieBase|variableWords))
	whole = big.AppendUint32(whole, uint32(deflated.Len()))
	return Encoded(base64.StdEncoding.EncodeToString(append(whole, deflated.Bytes()...)))
}

// packCounts writes a run of empty buckets as its negative length, and leaves out the last run.
func packCounts(counts []int64) (packed []byte) {
	empty := int64(0)
	for _, count := range counts {
		if count == 0 {
			empty++
			continue
		}
		if empty > 0 {
			packed = binary.AppendVarint(packed, -empty)
		}
		packed = binary.AppendVarint(packed, count)
		empty = 0
	}
	return packed
}
