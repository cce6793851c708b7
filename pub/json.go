package pub

import (
	"fmt"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/textfile"
)

// jsonParser reads the objects of --json. The flags give what one leaves out.
type jsonParser struct {
	input   *input
	values  jsonl.Splitter
	streams *output.Streams
	decoder jsonl.Decoder

	unknown              string // the latest field that the decoder did not know
	saidUnknown, saidQoS bool
	props                packet.Properties // reused for each line
}

func newJSONParser(in *input, defaults packet.Message, lines *textfile.Lines, streams *output.Streams) *jsonParser {
	p := &jsonParser{input: in, values: jsonl.Splitter{Read: lines.Piece, MaxSize: in.maxPacket}, streams: streams}
	p.decoder = jsonl.Decoder{Defaults: defaults, Unknown: func(key string) { p.unknown = key }}
	return p
}

func (p *jsonParser) next() ([]byte, error) { return p.values.Next() }

func (p *jsonParser) line() int { return p.values.Line() }

func (p *jsonParser) parse(text []byte) (*jsonl.Line, error) {
	r, err := p.decoder.Decode(text)
	if err != nil {
		return nil, exit.Usage.Errorf("%w", err).WithHint(`--json reads lines like {"topic":"a/b","payload":"text"}; -l sends each line as it is`)
	}
	if p.unknown != "" && !p.saidUnknown {
		p.saidUnknown = true
		p.streams.Warn(fmt.Sprintf("line %d: ignoring the field %q, and any other that is unknown", p.line(), p.unknown),
			"the fields are topic, payload, encoding, qos, retain, properties and time")
	}
	if err := p.checkQoS(r.QoS); err != nil {
		return nil, err
	}
	r.Props = p.withDefaults(r.Props)
	return r, p.encode(&r.Message)
}

// encode leaves alone a payload that sub could not decode, which it marks as text or base64.
func (p *jsonParser) encode(m *packet.Message) error {
	chain := p.input.encoders.For(m.Topic)
	marked := p.decoder.Encoding() == jsonl.Text || p.decoder.Encoding() == jsonl.Base64
	if chain == nil || !chain.GivesJSON() || !marked || len(m.Payload) == 0 {
		return p.input.encode(m)
	}
	p.streams.WarnCounted("not encoded", fmt.Sprintf("line %d has the encoding %v, so its bytes are sent as they are", p.line(), p.decoder.Encoding()), "")
	return nil
}

func (p *jsonParser) checkQoS(qos byte) error {
	if qos == 0 && p.input.checkQoS0 != nil {
		if err := p.input.checkQoS0(); err != nil {
			return err
		}
	}
	if chosen := p.decoder.Defaults.QoS; p.input.qosChosen && qos < chosen && !p.saidQoS {
		p.saidQoS = true
		p.streams.Warn(fmt.Sprintf("line %d names QoS %d, which wins over -q %d", p.line(), qos, chosen),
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
