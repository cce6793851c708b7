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

// stream publishes each line of stdin, as -l and --json do.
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
	plain := jsonl.Line{Message: m}
	parse := func(line []byte) (*jsonl.Line, error) {
		plain.Payload = line
		return &plain, nil
	}
	if in.source == fromJSON {
		parse = newJSONParser(in, m, lines, streams).parse
	}

	for ctx.Err() == nil {
		line, err := lines.Next()
		switch fault, _ := errors.AsType[*textfile.Error](err); {
		case sendErr != nil: // first, since a lost connection is an io.EOF too
			return sendErr
		case errors.Is(err, io.EOF):
			return nil
		case fault != nil && fault.TooLong:
			return onLine(lines, in.tooLarge())
		case err != nil:
			return exit.Usage.Errorf("cannot read line %d: %w", lines.Number(), err)
		}

		message, err := parse(line)
		if message == nil && err == nil {
			continue
		}
		if err == nil {
			err = in.checkSize(&message.Message)
		}
		if err != nil {
			return onLine(lines, err)
		}
		if in.Speed > 0 && message.Time.IsZero() {
			return onLine(lines, exit.Usage.Errorf("--replay needs a time in each line").WithHint("record with mqtk sub --json, or use --rate"))
		}

		if err := in.Await(ctx, to, message.Time); err != nil {
			return err
		}
		if err := to.Publish(&message.Message); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

func onLine(lines *textfile.Lines, err error) error {
	return fmt.Errorf("line %d: %w", lines.Number(), err)
}

// jsonParser reads the lines of --json. The flags give what a line leaves out.
type jsonParser struct {
	input   *input
	lines   *textfile.Lines
	streams *output.Streams
	decoder jsonl.Decoder

	unknown              string // the latest field that the decoder did not know
	saidUnknown, saidQoS bool
	props                packet.Properties // reused for each line
}

func newJSONParser(in *input, defaults packet.Message, lines *textfile.Lines, streams *output.Streams) *jsonParser {
	p := &jsonParser{input: in, lines: lines, streams: streams}
	p.decoder = jsonl.Decoder{Defaults: defaults, Unknown: func(key string) { p.unknown = key }}
	return p
}

// parse returns nil for a blank line.
func (p *jsonParser) parse(line []byte) (*jsonl.Line, error) {
	if len(bytes.TrimSpace(line)) == 0 {
		return nil, nil
	}
	r, err := p.decoder.Decode(line)
	if err != nil {
		return nil, exit.Usage.Errorf("%w", err).WithHint(`--json reads lines like {"topic":"a/b","payload":"text"}; -l sends each line as it is`)
	}
	if p.unknown != "" && !p.saidUnknown {
		p.saidUnknown = true
		p.streams.Warn(fmt.Sprintf("line %d: ignoring the field %q, and any other that is unknown", p.lines.Number(), p.unknown),
			"the fields are topic, payload, encoding, qos, retain, properties and time")
	}
	if err := p.checkQoS(r.QoS); err != nil {
		return nil, err
	}
	r.Props = p.withDefaults(r.Props)
	return r, nil
}

func (p *jsonParser) checkQoS(qos byte) error {
	if qos == 0 && p.input.checkQoS0 != nil {
		if err := p.input.checkQoS0(); err != nil {
			return err
		}
	}
	if chosen := p.decoder.Defaults.QoS; p.input.qosChosen && qos < chosen && !p.saidQoS {
		p.saidQoS = true
		p.streams.Warn(fmt.Sprintf("line %d names QoS %d, which wins over -q %d", p.lines.Number(), qos, chosen),
			"to have -q apply to every line, pipe through jq -c 'del(.qos)'")
	}
	return nil
}

// withDefaults adds the properties of -D that the line does not name.
func (p *jsonParser) withDefaults(own packet.Properties) packet.Properties {
	p.props = append(p.props[:0], own...)
	for property := range p.decoder.Defaults.Props.All() {
		if _, named := own.Find(property.ID); !named {
			p.props = p.props.With(property)
		}
	}
	return p.props
}
