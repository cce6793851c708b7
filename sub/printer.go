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
	mixed        bool      // some of buf did not; until then, unrepeatable is buf itself
	arrived      time.Time // of this batch; zero between batches
	started      bool      // or else the file's last line is to be ended first
}

func (p *printer) Message(m *packet.Publish) (full bool, err error) {
	if p.arrived.IsZero() {
		p.arrived = time.Now()
	}
	if len(m.Payload) >= render.LargePayload && p.file == nil && p.rows == nil {
		if before, after, ok := p.renderer.Frame(m); ok {
			return true, p.writeLarge(before, m.Payload, after)
		}
	}

	start := len(p.buf)
	p.buf, err = p.renderer.Append(p.buf, p.arrived, m)
	if err != nil {
		return false, err
	}
	if p.rows != nil {
		p.buf = slices.Insert(p.buf, start, p.rows.Cursor(m.Topic)...)
	}
	if p.file != nil {
		p.noteUnrepeatable(m.QoS, start)
	}
	return len(p.buf) >= fullAt, nil
}

// writeLarge writes the batch so far, and then the payload from where it is.
func (p *printer) writeLarge(before, payload, after []byte) error {
	for _, piece := range [][]byte{append(p.buf, before...), payload} {
		if _, err := p.stdout.Write(piece); err != nil {
			return writeFailure(err)
		}
	}
	p.buf = append(p.buf[:0], after...)
	return nil
}

// noteUnrepeatable is told of the message that buf has from start on.
func (p *printer) noteUnrepeatable(qos byte, start int) {
	switch {
	case qos == 0 && p.mixed:
		p.unrepeatable = append(p.unrepeatable, p.buf[start:]...)
	case qos > 0 && !p.mixed:
		p.mixed = true
		p.unrepeatable = append(p.unrepeatable, p.buf[:start]...)
	}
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
	p.mixed = false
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
	if !p.mixed {
		return p.file.Append(p.buf, p.buf)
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
