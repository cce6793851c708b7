// Package render is the one way from a message to bytes for the user: it
// decodes the payload, selects with --jq, and formats. It owns those flags.
//
// A command whose output is messages uses a [Renderer]. A command that shows
// payloads within lines of its own uses a [Viewer], which stops before formatting.
package render

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jq"
	"mqtk/internal/render/jsonl"
)

var (
	// ErrNoResult is a message that --jq has dropped.
	ErrNoResult = errors.New("--jq gave no result")
	// ErrStopped is a message on which --jq was still at work when the context ended.
	ErrStopped = errors.New("--jq was stopped")
)

// LargePayload is the size from which a payload is worth the trouble of sparing a copy.
const LargePayload = 1 << 20

// Renderer shows one message after another. It serves one goroutine.
type Renderer struct {
	options Options
	ctx     context.Context
	out     output.Stream
	streams *output.Streams

	decoding decoding
	jq       *jq.Runner // nil without --jq
	format   format     // used without --jq
	row      *rowFitter // nil unless each message keeps to a row of a terminal

	encoder jsonl.Encoder
	scratch []byte
	spoiled int
}

// Renderer returns the pipeline for text that goes to out. Its warnings go to streams.
func (o *Options) Renderer(ctx context.Context, out output.Stream, streams *output.Streams) *Renderer {
	r := &Renderer{options: *o, ctx: ctx, out: out, streams: streams, decoding: o.decoding()}
	r.format = r.chooseFormat()
	if o.jq != nil {
		r.jq = o.jq.Runner(ctx, jq.Options{Raw: o.raw, Terminal: out.Terminal, End: '\n'})
	}
	if o.OneRow && out.Live {
		r.row = &rowFitter{out: out}
	}
	return r
}

// Append appends a message that arrived at the given time. With an error, which
// is [ErrNoResult] or [ErrStopped], it appends nothing.
func (r *Renderer) Append(dst []byte, at time.Time, p *packet.Publish) ([]byte, error) {
	encoding := r.options.payload
	p, err := r.decoding.publish(p)
	if err != nil {
		r.warn("--decode", p.Topic, fmt.Errorf("%w; it is given as base64", err))
		encoding = jsonl.Base64
	}

	start := len(dst)
	dst = withRoomFor(dst, p.Payload)
	if r.jq != nil {
		dst, err = r.appendResults(dst, at, p, encoding)
		if err != nil {
			return dst[:start], err
		}
	} else {
		dst = r.format(dst, at, p, encoding)
	}

	if r.row != nil {
		dst = r.row.fit(dst, start, at)
	}
	return dst, nil
}

// withRoomFor makes room for a large payload in one step, even as base64. Growing by
// append would hold several copies at once, whereas room that stays unused costs no memory.
func withRoomFor(dst, payload []byte) []byte {
	need := len(dst) + len(payload) + len(payload)/2
	if len(payload) < LargePayload || need <= cap(dst) {
		return dst
	}
	return append(make([]byte, 0, need), dst...)
}

// Frame returns what goes before and after a payload that is shown unchanged, so
// that the caller can write a large one without a copy. ok is false for any other.
func (r *Renderer) Frame(p *packet.Publish) (before, after []byte, ok bool) {
	o := &r.options
	changed := o.template != nil || o.JSON || o.jq != nil || o.newDecoder != nil || o.payload == jsonl.Base64
	if changed || r.out.Terminal || r.row != nil || len(p.Payload) == 0 {
		return nil, nil, false
	}
	if o.Verbose {
		before = fmt.Appendf(nil, "%s ", p.Topic)
	}
	if !o.NoNewline {
		after = []byte{'\n'}
	}
	return before, after, true
}

// Decode is the first step alone, for a caller that lays messages out itself.
// It returns m if there is nothing to decode. The result is valid until the next call.
func (r *Renderer) Decode(m *packet.Message) *packet.Message {
	decoded, err := r.decoding.message(m)
	if err != nil {
		r.warn("--decode", m.Topic, err)
	}
	return decoded
}

// Selects reports --jq, which may drop a message.
func (r *Renderer) Selects() bool { return r.options.Selects() }

// Spoiled counts the times that -F could not show a payload.
func (r *Renderer) Spoiled() int { return r.spoiled }

// appendResults appends a line for each result of --jq.
func (r *Renderer) appendResults(dst []byte, at time.Time, p *packet.Publish, encoding jsonl.Encoding) ([]byte, error) {
	start := len(dst)
	dst, err := r.jq.Append(dst, at, &p.Message, encoding)
	if err != nil {
		r.warn("--jq", p.Topic, err)
	}
	if r.options.NoNewline {
		dst = trimNewline(dst, start)
	}

	switch {
	case r.ctx.Err() != nil:
		return dst, ErrStopped
	case len(dst) == start:
		return dst, ErrNoResult
	}
	return dst, nil
}

// trimNewline removes the newline at the end of dst, unless it lies before start.
func trimNewline(dst []byte, start int) []byte {
	return dst[:start+len(bytes.TrimSuffix(dst[start:], []byte{'\n'}))]
}

func (r *Renderer) warn(flag string, topic []byte, err error) {
	r.streams.Warn(Failure(flag, topic, err), "")
}

// Failure says that the step with the given flag could not handle a message.
func Failure(flag string, topic []byte, err error) string {
	return fmt.Sprintf("%s failed on a message on %q: %v", flag, topic, err)
}
