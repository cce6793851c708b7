package textfile

import "io"

// NewReader returns the [Lines] of r as a stream, with LF between them.
func NewReader(r io.Reader) io.Reader { return &reader{lines: NewLines(r, LineOptions{})} }

type reader struct {
	lines   *Lines
	rest    []byte
	started bool
}

func (r *reader) Read(p []byte) (n int, err error) {
	if len(r.rest) == 0 && len(p) > 0 {
		r.rest, err = r.lines.Next()
		if err != nil {
			return 0, err
		}
		if r.started {
			p[0], n = '\n', 1
		}
		r.started = true
	}
	copied := copy(p[n:], r.rest)
	r.rest = r.rest[copied:]
	return n + copied, nil
}
