package load

import (
	"bytes"
	"sync"

	"mqtk/internal/exit"
	"mqtk/internal/packet"
)

// composer makes the messages of a group. Its publishers share a few, since most of a large group are idle.
type composer struct {
	message packet.Message
	values  Values
	plain   []byte // the payload before it is encoded
}

func (r *run) newComposers(g *Group) *sync.Pool {
	return &sync.Pool{New: func() any {
		m := packet.Message{QoS: g.QoS, Retain: g.Publish.Retain}
		switch payload := &g.Publish.Payload; {
		case payload.Template == nil:
			m.Payload = bytes.Repeat([]byte{'.'}, payload.Size)
		case !payload.carriesStamp() && !r.lacksStamp(g):
			m.Props = m.Props.With(packet.Property{ID: packet.UserProperty, Key: []byte(stampProperty), Value: make([]byte, StampSize)})
		}
		return &composer{message: m}
	}}
}

// compose makes the message out of the values.
func (c *composer) compose(g *Group) (err error) {
	m := &c.message
	if len(m.Props) > 0 {
		c.values.stamp.put(m.Props[len(m.Props)-StampSize:])
	}
	switch payload := &g.Publish.Payload; {
	case payload.Template == nil:
		c.values.stamp.put(m.Payload)
	case payload.Encode == nil:
		m.Payload = payload.Template.append(m.Payload[:0], &c.values)
	default:
		c.plain = payload.Template.append(c.plain[:0], &c.values)
		m.Payload, err = payload.Encode(m.Payload[:0], &packet.Message{Topic: m.Topic, Payload: c.plain})
		if err != nil {
			return exit.Usage.Errorf("a payload of group %s cannot be encoded: %w", g.Name, err)
		}
	}
	return nil
}
