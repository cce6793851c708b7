package textfile

import (
	"bytes"
	"errors"
	"io"
	"math"
)

const (
	bufferSize = 128 << 10
	// minRoom is the free space that a read is given at least.
	minRoom = bufferSize / 2
	// wideSize is as much UTF-16 as fits into minRoom, even if it grows by half.
	wideSize = minRoom / 3 * 2
)

// LineOptions says how [Lines] reads.
type LineOptions struct {
	// Verbatim splits at LF and does nothing else: every other byte is kept,
	// and so are empty lines.
	Verbatim bool
	// MaxLine is the length in bytes of the longest line returned. 0 means no limit.
	MaxLine int
	// BeforeRead is called just before each read, which may block. An error
	// from it ends the lines.
	BeforeRead func() error
}

// Lines splits a stream into lines, and never reads while it holds a whole one.
//
// Unless it is verbatim, it converts UTF-16 that has a mark, removes the CR at
// the end of a line and the byte-order mark at its start, and skips empty lines.
type Lines struct {
	src  io.Reader
	opts LineOptions

	buf      []byte
	start    int // buf[start:] is not returned yet
	searched int // buf[start:searched] has no LF

	detected bool
	encoding encoding
	wide     []byte // UTF-16 that is not converted yet

	number  int
	drained bool  // src has no more
	readErr error // comes out after the whole lines before it
	err     error // has come out
}

// NewLines returns the lines of r.
func NewLines(r io.Reader, o LineOptions) *Lines {
	if o.MaxLine <= 0 {
		o.MaxLine = math.MaxInt
	}
	return &Lines{src: r, opts: o, detected: o.Verbatim}
}

// Number is the 1-based number of the last line returned, or of the line at
// which an error came. Skipped lines count.
func (l *Lines) Number() int { return l.number }

// Next returns a line without its end, valid until the next call. The error is
// [io.EOF] after the last line, an [*Error] for a fault of the text, or else
// that of the reader or of BeforeRead. Any error is final.
func (l *Lines) Next() ([]byte, error) {
	for l.err == nil {
		end := bytes.IndexByte(l.buf[l.searched:], '\n')
		if end < 0 || !l.detected {
			l.advance(end >= 0)
			continue
		}
		end += l.searched
		line := l.trim(l.buf[l.start:end:end])
		l.start, l.searched = end+1, end+1
		switch {
		case len(line) > l.opts.MaxLine:
			l.fail(errTooLong(l.opts.MaxLine))
		case !l.opts.Verbatim && startsWideText(line):
			l.fail(errMixed)
		case len(line) == 0 && !l.opts.Verbatim:
			l.number++
		default:
			l.number++
			return line, nil
		}
	}
	return nil, l.err
}

// Ready fills dst with the next lines, as far as they have been read and are at most
// longest bytes. It never reads, and leaves any fault for [Lines.Next]. The lines are valid until that call.
func (l *Lines) Ready(dst [][]byte, longest int) [][]byte {
	dst = dst[:0]
	if l.err != nil || !l.detected {
		return dst
	}
	longest = min(longest, l.opts.MaxLine)
	rest := l.buf[l.start:]
	for len(dst) < cap(dst) {
		end := bytes.IndexByte(rest, '\n')
		if end <= 0 || end > longest {
			break
		}
		line := rest[:end]
		if line[end-1] == '\r' && !l.opts.Verbatim {
			line = line[:end-1]
		}
		// Marks, and UTF-16 in the middle of a text, show in the first two bytes.
		if len(line) == 0 || line[0] == 0 || line[0] >= markUTF8[0] || rest[1] == 0 {
			break
		}
		dst = append(dst, line)
		rest = rest[end+1:]
	}
	l.start = len(l.buf) - len(rest)
	l.searched = max(l.searched, l.start)
	l.number += len(dst)
	return dst
}

// Piece returns all of the text that has been read, line ends included, for a caller that
// splits it by itself. Its errors are those of [Lines.Next], with which it must not be mixed.
func (l *Lines) Piece() ([]byte, error) {
	for l.err == nil {
		piece := l.buf[l.start:]
		if l.detected && len(piece) > 0 {
			l.start = len(l.buf)
			return piece, nil
		}
		l.advance(bytes.ContainsAny(piece, "\r\n"))
	}
	return nil, l.err
}

func (l *Lines) trim(line []byte) []byte {
	if l.opts.Verbatim || len(line) == 0 {
		return line
	}
	if last := len(line) - 1; line[last] == '\r' {
		line = line[:last]
	}
	for len(line) >= len(markUTF8) && string(line[:len(markUTF8)]) == markUTF8 {
		line = line[len(markUTF8):]
	}
	return line
}

// startsWideText spots a UTF-16 file that was appended to a plain one.
func startsWideText(line []byte) bool {
	switch {
	case len(line) <= 2:
		return false
	case line[0] == 0 || line[1] == 0: // a program that appends leaves out the mark
		return utf16LE.resembles(line) || utf16BE.resembles(line)
	}
	return line[0] >= 0xFE && marked(line) != plain && marked(line).resembles(line[2:])
}

func (l *Lines) fail(err error) {
	l.number++
	l.err, l.buf = err, nil
}

// advance takes one step towards the next line, or sets l.err.
func (l *Lines) advance(hasLineEnd bool) {
	pending := l.buf[l.start:]
	tooLong := l.cannotFit(pending)
	if !l.detected && (hasLineEnd || tooLong || l.drained || len(pending) >= sampleSize) {
		l.detectEncoding()
		return
	}
	l.searched = len(l.buf)
	switch {
	case tooLong:
		l.fail(errTooLong(l.opts.MaxLine))
	case l.readErr != nil:
		l.fail(l.readErr)
	case !l.drained:
		l.fill()
	case len(l.wide) > 0:
		l.fail(errCutShort)
	case len(pending) > 0:
		l.buf = append(l.buf, '\n')
	default:
		l.err, l.buf = io.EOF, nil
	}
}

// cannotFit reports whether the start of a line is past the limit already.
func (l *Lines) cannotFit(start []byte) bool {
	if len(start) <= max(l.opts.MaxLine, len(markUTF8)) { // a few bytes may yet become a mark
		return false
	}
	// Marks do not count, but a line of nothing else must not fill the memory.
	return len(start)-minRoom > l.opts.MaxLine || len(l.trim(start)) > l.opts.MaxLine
}

func (l *Lines) detectEncoding() {
	l.detected, l.searched = true, 0
	var err error
	l.encoding, err = detect(l.buf)
	if err != nil {
		l.fail(err)
	} else if l.encoding != plain {
		l.wide, l.buf = l.buf, make([]byte, 0, bufferSize)
		l.convert()
	}
}

func (l *Lines) fill() {
	l.makeRoom()
	if l.opts.BeforeRead != nil {
		l.readErr = l.opts.BeforeRead()
		if l.readErr != nil {
			return
		}
	}
	if l.encoding == plain {
		// Reading no further ahead than usual lets a grown buffer go with its long line.
		l.buf = l.read(l.buf, min(cap(l.buf)-len(l.buf), bufferSize))
		return
	}
	l.wide = l.read(l.wide, wideSize-len(l.wide))
	l.convert()
}

func (l *Lines) read(dst []byte, room int) []byte {
	n, err := l.src.Read(dst[len(dst) : len(dst)+room])
	l.drained = errors.Is(err, io.EOF)
	if !l.drained {
		l.readErr = err
	}
	return dst[:len(dst)+n]
}

func (l *Lines) convert() {
	text, rest, err := l.encoding.appendUTF8(l.buf, l.wide)
	l.buf, l.wide = text, append(l.wide[:0], rest...)
	if err != nil {
		l.readErr = err
	}
}

// makeRoom moves the unfinished line to the front of a buffer that suits its length.
func (l *Lines) makeRoom() {
	pending, size := l.buf[l.start:], cap(l.buf)
	switch {
	case len(pending) <= bufferSize-minRoom:
		size = bufferSize
	case l.start > 0:
		size = len(pending) + bufferSize
	case size-len(pending) < minRoom:
		allowed := max(l.opts.MaxLine-len(pending), 0)
		size = len(pending) + min(len(pending), allowed) + minRoom
	}
	if size != cap(l.buf) {
		l.buf = append(make([]byte, 0, size), pending...)
	} else if l.start > 0 {
		l.buf = append(l.buf[:0], pending...)
	}
	l.start, l.searched = 0, len(pending)
}
