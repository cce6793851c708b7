package render

import (
	"mqtk/internal/packet"
	"mqtk/internal/render/codec"
)

// decoding is the first step of the pipeline. What it returns is valid until its next call.
type decoding struct {
	chains  codec.Chains
	decoded packet.Publish
}

// message returns m with its payload decoded, or else m itself.
// An empty payload clears a retained message, and so stays empty unless its format gives it a meaning.
func (d *decoding) message(m *packet.Message) (*packet.Message, error) {
	chain := d.chains.For(m.Topic)
	if chain == nil || len(m.Payload) == 0 && !chain.TakesEmpty() {
		return m, nil
	}
	payload, err := chain.Decode(m)
	if err != nil {
		return m, err
	}

	d.decoded.Message = *m
	d.decoded.Payload = payload
	return &d.decoded.Message, nil
}

// publish is like message, for a whole packet.
func (d *decoding) publish(p *packet.Publish) (*packet.Publish, error) {
	m, err := d.message(&p.Message)
	if m == &p.Message {
		return p, err
	}

	d.decoded.ID = p.ID
	d.decoded.Dup = p.Dup
	return &d.decoded, nil
}
