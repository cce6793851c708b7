// Package capture turns a pcap or pcapng file into TCP streams. It knows nothing of MQTT.
//
// file.go and pcapng.go read frames, segment.go finds the TCP segment in one, and assemble.go puts segments in order.
package capture

import (
	"bufio"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"
)

// maxRecord is far above any frame, and keeps a damaged length from taking all memory.
const maxRecord = 16 << 20

var (
	// ErrFormat is input that is no capture at all.
	ErrFormat = errors.New("it is neither pcap nor pcapng")
	// ErrCut is a file that ends within a record.
	ErrCut = errors.New("the capture is cut off in the middle of a packet")
)

// frame is one record. Its data is valid until the next is read.
type frame struct {
	at       time.Time
	linkType uint16
	data     []byte
	length   int // on the wire
}

// frameReader returns [io.EOF] after the last frame.
type frameReader interface{ next() (frame, error) }

// records reads pieces of a known size.
type records struct {
	in    *bufio.Reader
	order binary.ByteOrder
	large []byte
}

// take returns the next n bytes, which are valid until the next call.
func (r *records) take(n int) (piece []byte, err error) {
	if n <= r.in.Size() {
		piece, err = r.in.Peek(n)
		_, _ = r.in.Discard(len(piece)) // they are buffered
	} else {
		r.large = append(r.large[:0], make([]byte, n)...)
		n, err = io.ReadFull(r.in, r.large)
		piece = r.large[:n]
	}
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) && len(piece) > 0 {
		return nil, ErrCut
	}
	return piece, err
}

// takeRest is take within a record, where the file may not end.
func (r *records) takeRest(n int64) ([]byte, error) {
	if n < 0 || n > maxRecord {
		return nil, fmt.Errorf("the capture is damaged: a record claims %d bytes", n)
	}
	piece, err := r.take(int(n))
	if errors.Is(err, io.EOF) {
		err = ErrCut
	}
	return piece, err
}

func open(in io.Reader) (frameReader, error) {
	const bufferSize = 256 << 10
	buffered := bufio.NewReaderSize(in, bufferSize)
	if start, _ := buffered.Peek(2); string(start) == "\x1f\x8b" {
		unpacked, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, ErrFormat
		}
		buffered = bufio.NewReaderSize(unpacked, bufferSize)
	}
	magic, err := buffered.Peek(4)
	if errors.Is(err, io.EOF) {
		return nil, ErrFormat
	} else if err != nil {
		return nil, err
	}

	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		r := records{in: buffered, order: order}
		switch order.Uint32(magic) {
		case 0xA1B2C3D4:
			return openPcap(r, time.Microsecond)
		case 0xA1B23C4D:
			return openPcap(r, time.Nanosecond)
		case sectionBlock:
			return &pcapng{records: r}, nil
		}
	}
	return nil, ErrFormat
}

type pcap struct {
	records
	unit     time.Duration // of the fraction of a second
	linkType uint16
}

func openPcap(r records, unit time.Duration) (frameReader, error) {
	header, err := r.takeRest(24)
	if err != nil {
		return nil, err
	}
	return &pcap{r, unit, uint16(r.order.Uint32(header[20:]))}, nil
}

func (p *pcap) next() (frame, error) {
	header, err := p.take(16)
	if err != nil {
		return frame{}, err
	}
	f := frame{
		at:       time.Unix(int64(p.order.Uint32(header)), int64(p.order.Uint32(header[4:]))*int64(p.unit)),
		linkType: p.linkType,
		length:   int(min(p.order.Uint32(header[12:]), maxRecord)),
	}
	f.data, err = p.takeRest(int64(p.order.Uint32(header[8:])))
	return f, err
}
