// Package render is the one way from a message to bytes for the user: it
// decodes the payload, selects with --jq, and formats. It owns those flags.
package render

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/render/template"
)

var (
	// ErrNoResult is a message that --jq has dropped.
	ErrNoResult = errors.New("--jq gave no result")
	// ErrStopped is a message on which --jq was still at work when the context ended.
	ErrStopped = errors.New("--jq was stopped")
)

// Renderer shows one message after another. It serves one goroutine.
type Renderer struct {
	options *Options
	ctx     context.Context
	out     output.Stream
	streams *output.Streams
	format  Format
	spoiled int
	decoded packet.Message
}

// Renderer returns the pipeline for text that goes to out. Its warnings go to streams.
func (o *Options) Renderer(ctx context.Context, out output.Stream, streams *output.Streams) *Renderer {
	r := &Renderer{options: o, ctx: ctx, out: out, streams: streams}
	r.format = r.formatFor(o.payload)
	if o.decode != nil {
		r.format = Decoding(o.decode, r.format, r.formatFor(jsonl.Base64), r.warner("--decode", "; it is given as base64"))
	}
	return r
}

// Append appends a message that arrived at the given time. With an error, which
// is [ErrNoResult] or [ErrStopped], it appends nothing.
func (r *Renderer) Append(dst []byte, at time.Time, p *packet.Publish) ([]byte, error) {
	start := len(dst)
	dst = r.format(dst, at, p)
	switch {
	case !r.Selects():
		return dst, nil
	case r.ctx.Err() != nil:
		return dst[:start], ErrStopped
	case len(dst) == start:
		return dst, ErrNoResult
	}
	return dst, nil
}

// Decode is the first step alone, for a caller that lays messages out itself.
// It returns m if there is nothing to decode. The result is valid until the next call.
func (r *Renderer) Decode(m *packet.Message) *packet.Message {
	if r.options.decode == nil || len(m.Payload) == 0 {
		return m
	}
	payload, err := r.options.decode(r.decoded.Payload[:0], m.Payload)
	if err != nil {
		r.warner("--decode", "")(string(m.Topic), err)
		return m
	}
	r.decoded = *m
	r.decoded.Payload = payload
	return &r.decoded
}

// Selects reports --jq, which may drop a message.
func (r *Renderer) Selects() bool { return r.options.Selects() }

// Spoiled counts the times that -F could not show a payload.
func (r *Renderer) Spoiled() int { return r.spoiled }

func (r *Renderer) warner(what, consequence string) func(string, error) {
	return func(topic string, err error) {
		r.streams.Warn(fmt.Sprintf("%s failed on a message on %q: %v%s", what, topic, err, consequence), "")
	}
}

func (r *Renderer) spoil(topic string, err error) {
	r.spoiled++
	r.warner("-F", "")(topic, err)
}

func (r *Renderer) formatFor(payload jsonl.Encoding) (format Format) {
	o := r.options
	switch {
	case o.template != nil:
		format = o.template.Format(template.Options{Out: r.out, Pretty: o.pretty, NoNewline: o.NoNewline, Warn: r.spoil})
		if payload == jsonl.Base64 {
			format = AsBase64(format)
		}
		return format
	case o.query != nil:
		format = o.query.Format(r.ctx, r.out, payload, o.raw, r.warner("--jq", ""))
	case o.JSON && o.Exact && payload == jsonl.Auto:
		format = exactJSONLines(r.out)
	case o.JSON:
		format = JSONLines(r.out, payload)
	case r.out.Terminal:
		format = ForPeople(r.out, !o.Verbose && !o.NoNewline, payload)
	default:
		format = Lines(o.Verbose, payload)
	}
	if o.NoNewline {
		format = WithoutNewline(format, o.JSON || o.query != nil)
	}
	return format
}

// exactJSONLines is [JSONLines], but embeds a JSON payload only if that changes none of its bytes.
func exactJSONLines(out output.Stream) Format {
	embedded, quoted := JSONLines(out, jsonl.Auto), JSONLines(out, jsonl.Text)
	return func(dst []byte, at time.Time, p *packet.Publish) []byte {
		line := embedded(dst, at, p)
		if bytes.HasSuffix(line[:len(line)-len("}\n")], p.Payload) {
			return line
		}
		return quoted(line[:len(dst)], at, p)
	}
}
