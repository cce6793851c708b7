package codec

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"fmt"
	"io"

	"mqtk/internal/packet"
)

// trustedSize is how much is unpacked before the whole size is known. Beyond it, a first
// pass only counts, so that a small payload cannot take much memory and then fail.
const trustedSize = 1 << 20

// packed is gzip or zlib. It keeps its reader and writer, which are costly to make.
type packed struct {
	name      string
	maxSize   int
	source    bytes.Reader
	open      func(io.Reader) (io.Reader, error)
	newWriter func() packer
	writer    packer
}

type packer interface {
	io.WriteCloser
	Reset(io.Writer)
}

func newGzip(maxSize int) *packed {
	reader := new(gzip.Reader)
	open := func(source io.Reader) (io.Reader, error) { return reader, reader.Reset(source) }
	return &packed{name: "gzip", maxSize: maxSize, open: open, newWriter: func() packer { return gzip.NewWriter(nil) }}
}

func newZlib(maxSize int) *packed {
	var reader io.Reader
	open := func(source io.Reader) (_ io.Reader, err error) {
		if used, ok := reader.(zlib.Resetter); ok {
			return reader, used.Reset(source, nil)
		}
		reader, err = zlib.NewReader(source)
		return reader, err
	}
	return &packed{name: "zlib", maxSize: maxSize, open: open, newWriter: func() packer { return zlib.NewWriter(nil) }}
}

func isGzip(payload []byte) bool { return bytes.HasPrefix(payload, []byte{0x1F, 0x8B, 0x08}) }

func (p *packed) Decode(dst []byte, m *packet.Message) ([]byte, error) {
	return p.unpack(dst, m.Payload)
}

func (p *packed) unpack(dst, payload []byte) ([]byte, error) {
	p.source.Reset(payload)
	reader, err := p.open(&p.source)
	if err != nil {
		return nil, fmt.Errorf("the payload is not %s", p.name)
	}
	out := bytes.NewBuffer(dst)
	size, err := out.ReadFrom(io.LimitReader(reader, trustedSize))
	if size == trustedSize && err == nil {
		var more int64
		more, err = io.Copy(io.Discard, io.LimitReader(reader, int64(p.maxSize)))
		size += more
	}

	switch {
	case size > int64(p.maxSize):
		return nil, fmt.Errorf("it unpacks to more than %d bytes (--max-packet)", p.maxSize)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errTruncated
	case err != nil:
		return nil, err
	case p.source.Len() > 0:
		return nil, fmt.Errorf("more follows the end of the %s data", p.name)
	case size <= trustedSize:
		return out.Bytes(), nil
	}

	p.source.Reset(payload)
	reader, _ = p.open(&p.source) // as before
	start := len(dst)
	dst = append(dst, make([]byte, size)...)
	_, err = io.ReadFull(reader, dst[start:])
	return dst, err
}

func (p *packed) Encode(dst []byte, m *packet.Message) ([]byte, error) {
	if p.writer == nil {
		p.writer = p.newWriter()
	}
	out := bytes.NewBuffer(dst)
	p.writer.Reset(out)
	_, err := p.writer.Write(m.Payload)
	err = cmp.Or(err, p.writer.Close())
	return out.Bytes(), err
}
