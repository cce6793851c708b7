package packet

import (
	"errors"
	"fmt"
)

const (
	flagRetain = 0x01
	flagDup    = 0x08

	optionNoLocal           = 0x04
	optionRetainAsPublished = 0x08
)

// Decoder decodes the packets of one direction of one connection.
type Decoder struct {
	// Version is the connection's protocol version. Decoding a CONNECT sets it.
	Version Version
	// MaxSize is the largest packet accepted, header included. 0 means [MaxSize].
	MaxSize int
	// Tolerate may be told of one lapse several times.
	Tolerate Tolerance

	// The packets of the steady path are reused, so that they cost no allocation.
	publish Publish
	ack     Ack
}

// Decode returns the packet at the start of buf and its size, or nil and 0
// while buf holds only a part of it. The packet is valid until the next call,
// and as long as buf is unchanged. An error is an [*Error].
func (d *Decoder) Decode(buf []byte) (Packet, int, error) {
	if len(buf) == 0 {
		return nil, 0, nil
	}
	if p, size := d.decodeUsual(buf); p != nil {
		return p, size, nil
	}
	return d.decodeAny(buf)
}

func (d *Decoder) decodeAny(buf []byte) (Packet, int, error) {
	header, size, err := d.frame(buf)
	if err != nil {
		return nil, 0, d.describeBad(buf, err)
	}
	if header == 0 || size > len(buf) {
		return nil, 0, nil
	}
	c := cursor{rest: buf[header:size], tolerate: d.Tolerate}
	p := d.body(&c, buf[0])
	if len(c.rest) > 0 {
		c.fail(MalformedPacket, "its length leaves %d bytes after the last field", len(c.rest))
	}
	if c.err != nil {
		return nil, 0, d.describeBad(buf, c.err)
	}
	return p, size, nil
}

// describeBad names the packet at the start of buf. A lapse gives way to any worse fault behind it.
func (d *Decoder) describeBad(buf []byte, err error) error {
	t := Type(buf[0] >> 4)
	cause, _ := errors.AsType[*Error](err)
	if cause.Lapse != 0 {
		lenient := Decoder{Version: d.Version, MaxSize: d.MaxSize, Tolerate: TolerateAll}
		if _, _, worse := lenient.Decode(buf); worse != nil {
			return worse
		}
	}
	if cause.Code == PacketTooLarge {
		return Errorf(cause.Code, "%v %s", t, cause.Detail)
	}
	return &Error{Code: cause.Code, Detail: fmt.Sprintf("malformed %v packet: %s", t, cause.Detail), Lapse: cause.Lapse}
}

// frame judges the fixed header at once, so that nobody waits for the body of
// a packet that is already known to be bad. header is 0 while it is incomplete.
func (d *Decoder) frame(buf []byte) (header, size int, err error) {
	if err := d.checkFirstByte(buf[0]); err != nil {
		return 0, 0, err
	}
	length, lengthSize, err := readVarint(buf[1:], d.Version == V5)
	if lengthSize == 0 {
		return 0, 0, err
	}
	header = 1 + lengthSize
	if want, fixed := fixedLength(Type(buf[0]>>4), d.Version); fixed && length != want {
		return 0, 0, Errorf(MalformedPacket, "its length is %d and must be %d", length, want)
	}
	if d.MaxSize > 0 && header+length > d.MaxSize {
		return 0, 0, Errorf(PacketTooLarge, "of %d bytes is over the limit of %d", header+length, d.MaxSize)
	}
	return header, header + length, nil
}

func (d *Decoder) checkFirstByte(first byte) error {
	switch t := Type(first >> 4); {
	case t == PUBLISH:
		if first&0x06 == 0x06 {
			return Errorf(MalformedPacket, "its QoS is 3")
		}
		if first&0x0E == flagDup { // [MQTT-3.3.1-2]
			return d.Tolerate.Judge(DupAtQoS0, MalformedPacket, "its DUP flag is set at QoS 0")
		}
	case t == 0, t == AUTH && d.Version != V5:
		return Errorf(MalformedPacket, "packet type %d is reserved", byte(t))
	case d.Version == V31 && t.firstByte()&0x02 != 0 && first == t.firstByte()|flagDup:
		// 3.1 also marks a resent PUBREL, SUBSCRIBE or UNSUBSCRIBE.
	case first != t.firstByte() && t.isAcknowledgement():
		return d.Tolerate.Judge(ReservedFlags, MalformedPacket, "its flags are %04b and must be %04b", first&0x0F, t.firstByte()&0x0F)
	case first != t.firstByte(): // 3.1.1 [MQTT-2.2.2-2], 5 [MQTT-2.1.3-1]
		return Errorf(MalformedPacket, "its flags are %04b and must be %04b", first&0x0F, t.firstByte()&0x0F)
	}
	return nil
}

func fixedLength(t Type, v Version) (length int, fixed bool) {
	switch t {
	case PINGREQ, PINGRESP:
		return 0, true
	case DISCONNECT:
		return 0, v != V5
	case CONNACK, PUBACK, PUBREC, PUBREL, PUBCOMP, UNSUBACK:
		return 2, v != V5
	}
	return 0, false
}

func (d *Decoder) body(c *cursor, first byte) Packet {
	v := d.Version
	switch t := Type(first >> 4); t {
	case PUBLISH:
		c.publish(&d.publish, first, v)
		return &d.publish
	case PUBACK, PUBREC, PUBREL, PUBCOMP:
		d.ack.Kind, d.ack.ID = t, c.packetID()
		d.ack.Reason, d.ack.Props = c.outcome(t, v)
		return &d.ack
	case CONNECT:
		p := c.connect()
		if d.Version == 0 {
			d.Version = p.Version
		}
		return p
	case CONNACK:
		return c.connack(v)
	case SUBSCRIBE:
		return c.subscribe(v)
	case UNSUBSCRIBE:
		return c.unsubscribe(v)
	case SUBACK, UNSUBACK:
		return c.suback(t, v)
	case PINGREQ:
		return &Pingreq{}
	case PINGRESP:
		return &Pingresp{}
	case DISCONNECT:
		reason, props := c.outcome(t, v)
		return &Disconnect{reason, props}
	default:
		if len(c.rest) == 1 { // AUTH has no form with a reason alone
			c.stop(errShort)
		}
		reason, props := c.outcome(t, v)
		return &Auth{reason, props}
	}
}

func (c *cursor) publish(p *Publish, first byte, v Version) {
	p.QoS = first >> 1 & 3
	p.Retain = first&flagRetain != 0
	p.Dup = first&flagDup != 0 && p.QoS > 0
	p.Topic, p.ID = c.topic(), 0
	if p.QoS > 0 {
		p.ID = c.packetID()
	}
	p.Props = c.properties(PUBLISH, v)
	if len(p.Topic) == 0 && p.Props.Number(TopicAlias, 0) == 0 {
		c.fail(ProtocolError, "its topic is empty")
	}
	p.Payload = c.take(len(c.rest))
}

func (c *cursor) connect() *Connect {
	name, v := c.text(), Version(c.byte())
	if v < V31 || v > V5 || string(name) != v.protocolName() {
		c.fail(UnsupportedVersion, "protocol %q at level %d is unknown", name, byte(v))
		return &Connect{}
	}
	flags := c.byte()
	p := &Connect{
		Version:     v,
		Clean:       flags&FlagClean != 0,
		HasUsername: flags&FlagUsername != 0,
		HasPassword: flags&FlagPassword != 0,
	}
	switch {
	case flags&FlagReserved != 0:
		c.fail(MalformedPacket, "its reserved flag is set")
	case flags&FlagWillQoS == FlagWillQoS:
		c.fail(MalformedPacket, "its will QoS is 3")
	case flags&FlagWill == 0 && flags&(FlagWillQoS|FlagWillRetain) != 0:
		c.fail(MalformedPacket, "it has will flags but no will")
	case v == V311 && p.HasPassword && !p.HasUsername: // [MQTT-3.1.2-22]
		c.fail(MalformedPacket, "it has a password but no user name")
	}
	p.KeepAlive = c.uint16()
	p.Props = c.properties(CONNECT, v)
	p.ClientID = string(c.text())
	if flags&FlagWill != 0 {
		p.Will = &Message{QoS: flags & FlagWillQoS >> 3, Retain: flags&FlagWillRetain != 0}
		p.Will.Props = c.properties(InWill, v)
		p.Will.Topic = c.topic()
		p.Will.Payload = c.field()
		if len(p.Will.Topic) == 0 {
			c.fail(InvalidTopic, "its will topic is empty")
		}
	}
	if p.HasUsername {
		p.Username = string(c.text())
	}
	if p.HasPassword {
		p.Password = c.field()
	}
	return p
}

func (c *cursor) connack(v Version) *Connack {
	p := &Connack{Flags: c.byte(), Code: Reason(c.byte())}
	// A broker that lacks MQTT 5 turns it down in the two-byte form of 3.x.
	if len(c.rest) > 0 || p.Code == Success {
		p.Props = c.properties(CONNACK, v)
	}
	return p
}

func (c *cursor) subscribe(v Version) *Subscribe {
	p := &Subscribe{ID: c.packetID(), Props: c.properties(SUBSCRIBE, v)}
	reserved := byte(0xFC)
	if v == V5 {
		reserved = 0xC0
	}
	c.needFilter()
	for len(c.rest) > 0 {
		filter, options := c.text(), c.byte()
		if options&reserved != 0 || options&0x03 == 0x03 || options&0x30 == 0x30 {
			code := MalformedPacket
			if v == V5 && options&reserved == 0 { // a defined option with an illegal value
				code = ProtocolError
			}
			c.fail(code, "the options of %q are 0x%02X", filter, options)
		}
		p.Subscriptions = append(p.Subscriptions, Subscription{
			Filter:            string(filter),
			QoS:               options & 0x03,
			NoLocal:           options&optionNoLocal != 0,
			RetainAsPublished: options&optionRetainAsPublished != 0,
			RetainHandling:    RetainHandling(options >> 4),
		})
	}
	return p
}

func (c *cursor) unsubscribe(v Version) *Unsubscribe {
	p := &Unsubscribe{ID: c.packetID(), Props: c.properties(UNSUBSCRIBE, v)}
	c.needFilter()
	for len(c.rest) > 0 {
		p.Filters = append(p.Filters, string(c.text()))
	}
	return p
}

func (c *cursor) needFilter() {
	if len(c.rest) == 0 {
		c.fail(ProtocolError, "it has no filter")
	}
}

func (c *cursor) suback(t Type, v Version) *Suback {
	p := &Suback{Kind: t, ID: c.packetID(), Props: c.properties(t, v)}
	for more := t == SUBACK || v == V5; more; more = len(c.rest) > 0 {
		p.Reasons = append(p.Reasons, c.reason(t, v))
	}
	return p
}
