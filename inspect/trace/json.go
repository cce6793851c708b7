package trace

import (
	"strconv"

	"mqtk/internal/dissect"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/render/jsonl"
)

var directions = [...]string{dissect.Client: "to_broker", dissect.Broker: "to_client"}

// jsonLine builds the object for one event after another, member by member.
type jsonLine struct {
	buf     []byte
	encoder jsonl.Encoder
}

func jsonFormat(out output.Stream) format {
	var j jsonLine
	return func(dst []byte, e dissect.Event, view render.View) []byte {
		j.buf = append(j.buf[:0], '{')
		j.event(e, view)
		j.end('}')

		if out.Terminal {
			dst = output.AppendEscapedJSON(dst, j.buf)
		} else {
			dst = append(dst, j.buf...)
		}
		return append(dst, '\n')
	}
}

// key starts a member, or with no name an element of a list.
func (j *jsonLine) key(name string) {
	if last := j.buf[len(j.buf)-1]; last != '{' && last != '[' {
		j.buf = append(j.buf, ',')
	}
	if name != "" {
		j.buf = append(j.buf, '"')
		j.buf = append(j.buf, name...)
		j.buf = append(j.buf, '"', ':')
	}
}

func (j *jsonLine) text(name, value string) {
	j.key(name)
	j.buf = jsonl.AppendString(j.buf, []byte(value))
}

func (j *jsonLine) number(name string, value int) {
	j.key(name)
	j.buf = strconv.AppendInt(j.buf, int64(value), 10)
}

func (j *jsonLine) flag(name string, value bool) {
	j.key(name)
	j.buf = strconv.AppendBool(j.buf, value)
}

func (j *jsonLine) begin(name string, bracket byte) {
	j.key(name)
	j.buf = append(j.buf, bracket)
}

func (j *jsonLine) end(bracket byte) { j.buf = append(j.buf, bracket) }

func (j *jsonLine) event(e dissect.Event, view render.View) {
	j.text("time", e.At.UTC().Format(jsonl.TimeLayout))
	j.number("connection", e.Connection)
	if e.ClientID != "" {
		j.text("client_id", e.ClientID)
	}

	switch detail := e.Detail.(type) {
	case dissect.Opened:
		j.text("type", "open")
		j.text("peer", detail.Peer)
		if detail.Broker != "" {
			j.text("broker", detail.Broker)
		}
		if detail.Partial {
			j.flag("partial", true)
		}
	case dissect.Gap:
		j.text("direction", directions[detail.From])
		j.text("type", "gap")
		j.number("bytes", detail.Bytes)
		j.text("cause", causeOf(detail))
	case dissect.Frame:
		j.text("direction", directions[detail.From])
		j.text("type", detail.Type.String())
		j.number("bytes", detail.Size)
		if detail.Oversized {
			j.flag("oversized", true)
		}
		j.packet(detail, view)
	case dissect.Closed:
		j.closed(detail)
	case dissect.Finding:
		j.text("type", "finding")
		j.text("id", detail.ID)
		j.text("status", detail.Status())
		j.text("title", detail.Title)
		j.text("expected", detail.Expected)
		j.text("observed", detail.Observed)
		j.text("rule", detail.Rule.ID)
		j.text("rule_version", detail.Rule.Version.String())
		j.text("hint", detail.Hint)
	}
}

func (j *jsonLine) closed(c dissect.Closed) {
	j.text("type", "close")
	j.text("by", c.By.String())
	sender, sent := c.DisconnectFrom()
	switch {
	case sent:
		j.text("disconnect", sender.String())
	case c.Undecoded:
		j.text("disconnect", "unknown")
	default:
		j.text("disconnect", "none")
	}

	if c.MidPacket {
		j.flag("mid_packet", true)
	}
	if c.Silence > 0 {
		j.number("client_silent_ms", int(c.Silence.Milliseconds()))
	}
	if c.Cause != "" {
		j.text("error", c.Cause)
	}
}

func (j *jsonLine) packet(f dissect.Frame, view render.View) {
	switch p := f.Packet.(type) {
	case *packet.Connect:
		j.connect(p)
	case *packet.Connack:
		j.number("flags", int(p.Flags))
		j.flag("session_present", p.SessionPresent())
		j.reason(f.Type, p.Code, p.Props)
	case *packet.Publish:
		j.publish(p, f, view)
	case *packet.Ack:
		j.number("packet_id", int(p.ID))
		j.reason(f.Type, p.Reason, p.Props)
	case *packet.Subscribe:
		j.subscribe(p)
	case *packet.Unsubscribe:
		j.number("packet_id", int(p.ID))
		j.begin("filters", '[')
		for _, filter := range p.Filters {
			j.text("", filter)
		}
		j.end(']')
		j.properties(p.Props)
	case *packet.Suback:
		j.number("packet_id", int(p.ID))
		j.begin("results", '[')
		for _, r := range p.Reasons {
			j.begin("", '{')
			j.reason(f.Type, r, nil)
			j.end('}')
		}
		j.end(']')
		j.properties(p.Props)
	case *packet.Disconnect:
		j.reason(f.Type, p.Reason, p.Props)
	case *packet.Auth:
		j.reason(f.Type, p.Reason, p.Props)
	}
}

func (j *jsonLine) connect(p *packet.Connect) {
	j.text("protocol", p.Version.String())
	j.flag("clean", p.Clean)
	j.number("keepalive_s", int(p.KeepAlive))
	if p.HasUsername {
		j.text("username", p.Username)
	}
	if p.HasPassword {
		j.text("password", dissect.Mask)
	}
	j.properties(p.Props)
	if p.Will != nil {
		j.begin("will", '{')
		j.buf = jsonl.AppendMembers(j.buf, p.Will)
		j.buf = j.encoder.AppendPayload(j.buf, p.Will.Payload)
		j.end('}')
	}
}

func (j *jsonLine) publish(p *packet.Publish, f dissect.Frame, view render.View) {
	if p.QoS > 0 {
		j.number("packet_id", int(p.ID))
	}
	j.flag("dup", p.Dup)
	if alias, ok := p.Props.Find(packet.TopicAlias); ok {
		j.number("topic_alias", int(alias.Number))
	}
	if f.Oversized {
		j.number("payload_bytes", f.PayloadSize)
	}
	j.key("")
	j.buf = jsonl.AppendMembers(j.buf, &p.Message)

	switch {
	case f.Oversized:
	case view.Selected:
		j.begin("jq", '[')
		j.buf = append(j.buf, view.Results...)
		j.end(']')
	default:
		j.buf = j.encoder.AppendPayload(j.buf, view.Message.Payload)
	}

	if view.DecodeErr != nil {
		j.text("decode_error", view.DecodeErr.Error())
	}
	if view.JQErr != nil {
		j.text("jq_error", view.JQErr.Error())
	}
}

func (j *jsonLine) subscribe(p *packet.Subscribe) {
	j.number("packet_id", int(p.ID))
	j.begin("subscriptions", '[')
	for _, s := range p.Subscriptions {
		j.begin("", '{')
		j.text("filter", s.Filter)
		j.number("qos", int(s.QoS))
		j.flag("no_local", s.NoLocal)
		j.flag("retain_as_published", s.RetainAsPublished)
		j.number("retain_handling", int(s.RetainHandling))
		j.end('}')
	}
	j.end(']')
	j.properties(p.Props)
}

func (j *jsonLine) reason(kind packet.Type, r packet.Reason, ps packet.Properties) {
	j.number("code", int(r))
	j.text("reason", r.Words(kind))
	j.properties(ps)
}

func (j *jsonLine) properties(ps packet.Properties) {
	if _, secret := ps.Find(packet.AuthData); secret {
		j.text(packet.AuthData.String(), dissect.Mask)
		ps = ps.Without(packet.AuthData)
	}
	if len(ps) > 0 {
		j.key("properties")
		j.buf = jsonl.AppendProperties(j.buf, ps)
	}
}
