package jq

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/itchyny/gojq"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

// What one message may cost: a fixed part, and a part for each byte of its JSON form.
const (
	maxOutput, outputPerByte = 16 << 20, 8
	maxMemory, memoryPerByte = 256 << 20, 100
)

// keptLine is the most that a runner holds on to after a long message.
const keptLine = 1 << 20

// runner applies a query to one message after another.
type runner struct {
	query         *Query
	code          *gojq.Code
	raw, terminal bool

	line   []byte
	input  input
	writer writer
	watch  *watch
}

// Format returns a format, for one goroutine, that runs the query on the line
// that [jsonl.Encoder] writes. Each result is compact JSON on a line of its
// own, or with raw a bare string.
//
// An error ends the results for its message, and goes to warn as one line. So
// does the use of too much output or memory. Once ctx has ended, a message may
// yield nothing, without a warning.
func (q *Query) Format(ctx context.Context, out output.Stream, payload jsonl.Encoding, raw bool, warn func(topic string, err error)) func(dst []byte, at time.Time, p *packet.Publish) []byte {
	r := &runner{query: q, raw: raw, terminal: out.Terminal, watch: newWatch(ctx)}
	r.writer.order = order{written: q.written, input: &r.input}
	r.code, _ = q.bind(&r.writer) // Compile has done the same without an error.
	encoder := jsonl.Encoder{Payload: payload}
	return func(dst []byte, at time.Time, p *packet.Publish) []byte {
		r.line = encoder.Append(r.line[:0], at, &p.Message)
		results, err := r.run(dst)
		if r.input.release(); cap(r.line) > keptLine {
			r.line = nil
		}
		if err != nil {
			if ctx.Err() != nil {
				return dst
			}
			warn(string(p.Topic), oneLine(err))
		}
		return results
	}
}

func (r *runner) run(dst []byte) ([]byte, error) {
	r.writer.allowed = maxOutput + outputPerByte*int64(len(r.line))
	if r.query.isPath {
		if value, ok := r.query.path.find(r.line); ok {
			return r.appendFound(dst, value)
		}
	}
	if err := r.watch.begin(int64(r.query.memory) + memoryPerByte*int64(len(r.line))); err != nil {
		return dst, err
	}
	start, results := len(dst), r.code.RunWithContext(r.watch, r.input.read(r.line))
	for {
		result, more := results.Next()
		if !more {
			return dst, nil
		}
		err, failed := result.(error)
		if failed {
			var halt *gojq.HaltError
			if errors.As(err, &halt) && halt.ExitCode() == 0 && halt.Value() == nil {
				return dst, nil
			}
			return dst, err
		}
		if dst, err = r.appendResult(dst, start, result); err != nil {
			return dst, err
		}
	}
}

// appendFound adds a value from the line, as it stands if writing it anew could not change it.
func (r *runner) appendFound(dst, value []byte) ([]byte, error) {
	switch value[0] {
	case '{', '[':
		return r.appendResult(dst, len(dst), r.input.read(value))
	case '"':
		if bytes.ContainsFunc(value, func(c rune) bool { return c == '\\' || c > '~' }) {
			return r.appendResult(dst, len(dst), r.input.read(value))
		}
		if r.raw {
			value = value[1 : len(value)-1]
		}
	}
	return append(append(dst, value...), '\n'), nil
}

// appendResult adds a whole line or nothing. The results for this message begin at start.
func (r *runner) appendResult(dst []byte, start int, result any) (_ []byte, err error) {
	line := len(dst)
	if text, isText := result.(string); isText && r.raw {
		dst = append(dst, text...)
		err = r.writer.checkSize(len(dst) - start)
	} else {
		dst, err = r.writer.append(dst, start, result)
	}
	if err != nil {
		return dst[:line], err
	}
	if r.terminal { // In JSON this adds only escapes that mean the same.
		dst = append(dst[:line], output.Escape(string(dst[line:]))...)
	}
	return append(dst, '\n'), nil
}
