package jq

import (
	"context"
	"errors"
	"slices"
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

// Options says how results are written.
type Options struct {
	Raw      bool        // a string is written bare, and not as JSON
	Terminal bool        // characters that a terminal would act on are escaped
	End      byte        // follows each result
	Style    jsonl.Style // of a result that is JSON
}

// Runner applies an expression to one message after another. It serves one goroutine.
type Runner struct {
	options    Options
	expression *Expression
	code       *gojq.Code
	variables  []any
	direct     *machine // nil if gojq would have to do it all

	encoder  jsonl.Encoder
	line     []byte // the current message as JSON
	input    input
	writer   writer
	watchdog *watchdog
}

// Runner returns a runner that stops working when ctx ends.
func (e *Expression) Runner(ctx context.Context, options Options) *Runner {
	r := &Runner{options: options, expression: e, watchdog: newWatchdog(ctx)}
	r.writer.order = order{written: e.written, input: &r.input}
	r.code, _ = e.bind(e.body, &r.writer) // Compile has done the same without an error.
	r.variables = e.values(new(input))
	r.direct = newMachine(r)
	return r
}

// Append runs the expression on the line that [jsonl.Encoder] writes for a
// message, and appends each result as compact JSON.
//
// An error is one line, and ends the results for its message; those before it
// stay. Using too much output or memory is such an error. Once the context has
// ended, a message may yield nothing, without an error.
func (r *Runner) Append(dst []byte, at time.Time, m *packet.Message, payload jsonl.Encoding) ([]byte, error) {
	r.encoder.Payload = payload
	r.line = r.encoder.Append(r.line[:0], at, m)
	results, err := r.run(dst)

	r.input.release()
	if cap(r.line) > keptLine {
		r.line = nil
	}

	switch {
	case err == nil:
		return results, nil
	case r.watchdog.Context.Err() != nil:
		return dst, nil
	}
	return results, oneLine(err)
}

func (r *Runner) run(dst []byte) ([]byte, error) {
	size := int64(len(r.line))
	r.writer.allowed = maxOutput + outputPerByte*size
	if err := r.watchdog.begin(int64(r.expression.memory) + memoryPerByte*size); err != nil {
		return dst, err
	}
	if values, ok := r.direct.run(r.line); ok {
		return r.appendValues(dst, values)
	}

	r.input.release()
	start := len(dst)
	results := r.code.RunWithContext(r.watchdog, r.input.read(r.line), r.variables...)
	for {
		result, more := results.Next()
		if !more {
			return dst, nil
		}

		err, failed := result.(error)
		if !failed {
			dst, err = r.appendResult(dst, start, result)
		}
		switch {
		case err == nil:
		case isPlainHalt(err):
			return dst, nil
		default:
			return dst, err
		}
	}
}

// isPlainHalt tells halt, which only ends the results, from halt_error.
func isPlainHalt(err error) bool {
	halt, ok := errors.AsType[*gojq.HaltError](err)
	return ok && halt.ExitCode() == 0 && halt.Value() == nil
}

// appendValues adds results that are JSON already. Each is copied, unless parsing and writing it again could give other bytes.
func (r *Runner) appendValues(dst []byte, values [][]byte) (_ []byte, err error) {
	start := len(dst)
	for _, value := range values {
		bare := r.options.Raw && value[0] == '"'
		if r.options.Terminal || r.options.Style.Indent || !isCanonical(value) || bare && slices.Contains(value, '\\') {
			dst, err = r.appendResult(dst, start, r.input.read(value))
			if err != nil {
				return dst, err
			}
			continue
		}
		if err := r.writer.checkSize(len(dst) + len(value) - start); err != nil {
			return dst, err
		}
		if bare {
			value = value[1 : len(value)-1]
		}
		dst = append(append(dst, value...), r.options.End)
	}
	return dst, nil
}

// appendResult adds a whole result or nothing. The results for this message begin at start.
func (r *Runner) appendResult(dst []byte, start int, result any) (_ []byte, err error) {
	before := len(dst)
	text, isText := result.(string)
	bare := isText && r.options.Raw
	if bare {
		dst = append(dst, text...)
		err = r.writer.checkSize(len(dst) - start)
	} else {
		dst, err = r.writer.append(dst, start, result)
	}
	if err != nil {
		return dst[:before], err
	}
	if r.options.Terminal { // In JSON this adds only escapes that mean the same.
		dst = append(dst[:before], output.Escape(string(dst[before:]))...)
	}
	if r.options.Style != (jsonl.Style{}) && !bare {
		dst = r.options.Style.Append(dst[:before], slices.Clone(dst[before:]))
	}
	return append(dst, r.options.End), nil
}
