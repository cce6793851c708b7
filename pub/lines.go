package pub

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/textfile"
)

// reader gives the messages of a stream one by one.
type reader interface {
	// next returns the text of one message, or [io.EOF].
	next() ([]byte, error)
	parse(text []byte) (*jsonl.Line, error)
	// line is where the last text, or the fault in reading it, starts.
	line() int
}

// stream publishes what is on stdin, as -l and --json do.
func (in *input) stream(ctx context.Context, m packet.Message, streams *output.Streams, to outlet) error {
	var sendErr error
	lines := textfile.NewLines(streams.In, textfile.LineOptions{
		Verbatim: in.verbatim,
		MaxLine:  in.maxPacket,
		// The batch ends when the input that was ready is used up.
		BeforeRead: func() error {
			sendErr = to.Send()
			return sendErr
		},
	})
	var from reader = &plainLines{input: in, lines: lines, streams: streams, defaults: m}
	if in.source == fromJSON {
		from = newJSONParser(in, m, lines, streams)
	}
	short := in.shortLines(lines, &m, to)

	for ctx.Err() == nil {
		text, err := from.next()
		switch {
		case sendErr != nil: // first, since a lost connection is an io.EOF too
			return sendErr
		case err != nil:
			return in.explainEnd(err, from.line())
		}

		message, err := from.parse(text)
		if err == nil {
			err = in.check(message)
		}
		if err != nil {
			return jsonl.WithLine(err, text, from.line())
		}
		if err := in.Await(ctx, to, message.Time); err != nil {
			return err
		}
		if err := to.Publish(&message.Message); err != nil {
			return err
		}
		if err := short.publishReady(ctx, &m); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

// explainEnd returns nil at the end of the input.
func (in *input) explainEnd(err error, line int) error {
	switch fault, _ := errors.AsType[*textfile.Error](err); {
	case errors.Is(err, io.EOF):
		return nil
	case fault != nil && fault.TooLong, errors.Is(err, jsonl.ErrTooLong):
		return fmt.Errorf("line %d: %w", line, in.tooLarge())
	}
	return exit.Usage.Errorf("cannot read line %d: %w", line, err)
}

func (in *input) check(message *jsonl.Line) error {
	if in.Speed > 0 && message.Time.IsZero() {
		return exit.Usage.Errorf("--replay needs a time in each line").WithHint("record with mqtk sub --json, or use --rate")
	}
	return in.checkSize(&message.Message)
}

// plainLines is -l.
type plainLines struct {
	input    *input
	lines    *textfile.Lines
	streams  *output.Streams
	defaults packet.Message
	message  jsonl.Line
}

func (p *plainLines) next() ([]byte, error) { return p.lines.Next() }

func (p *plainLines) line() int { return p.lines.Number() }

func (p *plainLines) parse(text []byte) (*jsonl.Line, error) {
	if p.message.Topic == nil { // the first line, which in a file of such lines is all of it
		p.message.Message = p.defaults
		if !p.input.verbatim && bytes.IndexByte(text, '\r') >= 0 {
			p.streams.Warn("the first line has a carriage return inside it, which does not end a message", `if the lines end in CR alone, pipe them through tr '\r' '\n'`)
		}
	}
	p.message.Payload = text
	if p.input.encoders == nil {
		return &p.message, nil
	}
	return &p.message, p.input.encode(&p.message.Message)
}
