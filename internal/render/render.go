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
	"slices"
	"strings"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/codec"
	"mqtk/internal/render/jq"
	"mqtk/internal/render/jsonl"
)

var (
	// ErrNoResult is a message that --jq or --changes has dropped.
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
	jq       *jq.Runner  // nil without --jq
	until    *jq.Runner  // nil without --until
	last     *lastValues // nil without --changes
	style    jsonl.Style
	format   format     // used without --jq
	row      *rowFitter // nil unless each message keeps to a row of a terminal

	encoder   jsonl.Encoder
	scratch   []byte
	spoiled   int
	undecoded bool // the current payload
	reached   bool
	kinds     []string // of the warnings so far
}

// Renderer returns the pipeline for text that goes to out. Its warnings go to streams.
func (o *Options) Renderer(ctx context.Context, out output.Stream, streams *output.Streams) *Renderer {
	r := &Renderer{options: *o, ctx: ctx, out: out, streams: streams, decoding: o.decoding(), style: o.style(out)}
	r.format = r.chooseFormat()
	if o.jq != nil {
		r.jq = o.jq.Runner(ctx, jq.Options{Raw: o.raw, Terminal: out.Terminal, End: '\n', Style: r.style})
	}
	if o.until != nil {
		r.until = o.until.Runner(ctx, jq.Options{End: '\n'})
	}
	if o.changes {
		r.last = newLastValues()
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
	r.undecoded = err != nil
	if err != nil {
		if r.decoding.chains.For(p.Topic).FailsToBase64() {
			err = fmt.Errorf("%w; it is given as base64", err)
			encoding = jsonl.Base64
		}
		r.warn("--decode", &p.Message, err)
	}
	if r.until != nil {
		r.reached = r.meetsUntil(at, p, encoding)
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

	if r.last != nil {
		value := p.Payload
		if r.jq != nil {
			value = dst[start:]
		}
		if !r.last.differs(p.Topic, value) {
			return dst[:start], ErrNoResult
		}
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
	if r.changesPayloads() || len(p.Payload) == 0 {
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

// IsBare reports that a message is shown as its payload and a newline, unless the payload is empty.
func (r *Renderer) IsBare() bool {
	return !r.changesPayloads() && !r.options.Verbose && !r.options.NoNewline
}

func (r *Renderer) changesPayloads() bool {
	o := &r.options
	return o.template != nil || o.JSON || o.Decodes() || r.Selects() || o.payload == jsonl.Base64 || r.out.Terminal || r.row != nil
}

// Decode is the first step alone, for a caller that lays messages out itself.
// It returns m if there is nothing to decode. The result is valid until the next call.
func (r *Renderer) Decode(m *packet.Message) *packet.Message {
	decoded, err := r.decoding.message(m)
	if err != nil {
		r.warn("--decode", m, err)
	}
	return decoded
}

// Selects reports --jq, --changes or --until, which must see every message.
func (r *Renderer) Selects() bool { return r.jq != nil || r.last != nil || r.until != nil }

// Reached reports that --until is true for the last message, whether or not that was dropped.
func (r *Renderer) Reached() bool { return r.reached }

// meetsUntil takes anything but false and null for true, as jq does.
func (r *Renderer) meetsUntil(at time.Time, p *packet.Publish, encoding jsonl.Encoding) bool {
	var err error
	r.scratch, err = r.until.Append(r.scratch[:0], at, &p.Message, encoding)
	if err != nil {
		r.warn("--until", &p.Message, err)
	}
	for result := range bytes.Lines(r.scratch) {
		if result[0] != 'f' && result[0] != 'n' {
			return true
		}
	}
	return false
}

// Spoiled counts the times that -F could not show a payload.
func (r *Renderer) Spoiled() int { return r.spoiled }

// appendResults appends a line for each result of --jq.
func (r *Renderer) appendResults(dst []byte, at time.Time, p *packet.Publish, encoding jsonl.Encoding) ([]byte, error) {
	start := len(dst)
	dst, err := r.jq.Append(dst, at, &p.Message, encoding)
	if err != nil {
		r.warn("--jq", &p.Message, err)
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

// warn counts failures by their flag and the start of their words, before any detail of the message.
func (r *Renderer) warn(flag string, m *packet.Message, err error) {
	const mostKinds = 8
	words := err.Error()
	kind := flag + words[:strings.IndexAny(words+"(", `("0123456789`)]
	hint := ""
	switch {
	case slices.Contains(r.kinds, kind):
	case len(r.kinds) == mostKinds:
		kind = flag
	default:
		r.kinds = append(r.kinds, kind)
		if flag != "--decode" && !r.undecoded {
			hint = DecodeHint(m)
		}
	}
	r.streams.WarnCounted(kind, Failure(flag, m.Topic, err), hint)
}

// DecodeHint names the --decode that would make JSON of a payload, or returns "".
func DecodeHint(m *packet.Message) string {
	if step := codec.Suggest(m); step != "" {
		return "try --decode " + step
	}
	return ""
}

// Failure says that the step with the given flag could not handle a message.
func Failure(flag string, topic []byte, err error) string {
	return fmt.Sprintf("%s failed on a message on %q: %v", flag, topic, err)
}
