package sub

import (
	"errors"
	"slices"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/store"
)

// fullAt ends a batch, since a format may be many times larger than its packets.
const fullAt = 512 << 10

// usualPipe is what a pipe holds on Linux. A larger write waits for the reader again and again.
const usualPipe = 64 << 10

var errPipeClosed = errors.New("the reader of stdout has gone")

// printer writes messages out, with one write for each batch.
type printer struct {
	renderer *render.Renderer
	stdout   output.Stream
	file     *store.Output // takes the place of stdout, if set
	rows     render.Rows   // for --watch
	// mayWiden is set while only QoS 0 can come: what a pipe holds is acknowledged, and dies with its reader.
	mayWiden bool

	buf          []byte
	unrepeatable []byte    // for the file: the part of buf that came at QoS 0
	arrived      time.Time // of this batch; zero between batches
	started      bool      // or else the file's last line is to be ended first
}

func (p *printer) Message(m *packet.Publish) (full bool, err error) {
	if p.arrived.IsZero() {
		p.arrived = time.Now()
	}
	start := len(p.buf)
	p.buf, err = p.renderer.Append(p.buf, p.arrived, m)
	if err != nil {
		return false, err
	}
	if p.rows != nil {
		p.buf = slices.Insert(p.buf, start, p.rows.Cursor(m.Topic)...)
	}
	if m.QoS == 0 && p.file != nil {
		p.unrepeatable = append(p.unrepeatable, p.buf[start:]...)
	}
	return len(p.buf) >= fullAt, nil
}

func (p *printer) Flush() (err error) {
	switch {
	case len(p.buf) == 0:
	case p.file == nil:
		if p.mayWiden && len(p.buf) > usualPipe {
			p.mayWiden = false
			p.stdout.WidenPipe(fullAt)
		}
		_, err = p.stdout.Write(p.buf)
		err = writeFailure(err)
	default:
		err = p.append()
	}

	p.arrived = time.Time{}
	p.buf = p.buf[:0]
	p.unrepeatable = p.unrepeatable[:0]
	if cap(p.buf) > 4*fullAt { // one large message must not keep its memory
		p.buf = nil
		p.unrepeatable = nil
	}
	return err
}

func (p *printer) append() error {
	if !p.started {
		p.started = true
		if err := p.file.EndLine(); err != nil {
			return err
		}
	}
	return p.file.Append(p.buf, p.unrepeatable)
}

func writeFailure(err error) error {
	switch {
	case err == nil:
		return nil
	case output.IsClosedPipe(err):
		return errPipeClosed
	}
	return exit.From(output.WriteFailure(err)).WithHint("the messages that were not written were not acknowledged")
}
