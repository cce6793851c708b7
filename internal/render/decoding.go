package render

import (
	"mqtk/internal/packet"
	"mqtk/internal/render/codec"
)

// decoding is the first step of the pipeline. What it returns is valid until its next call.
type decoding struct {
	decoder codec.Decoder // nil without --decode
	decoded packet.Publish
}

// decoding makes a new decoder, so that no two pipelines share what one has learnt.
func (o *Options) decoding() decoding {
	if o.newDecoder == nil {
		return decoding{}
	}
	return decoding{decoder: o.newDecoder()}
}

// message returns m with its payload decoded, or else m itself.
// An empty payload clears a retained message, and so stays empty.
func (d *decoding) message(m *packet.Message) (*packet.Message, error) {
	if d.decoder == nil || len(m.Payload) == 0 {
		return m, nil
	}
	payload, err := d.decoder.Decode(d.decoded.Payload[:0], m)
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
