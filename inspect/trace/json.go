package trace

import (
	"bytes"
	"strconv"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/render/jsonl"
)

// jsonLine builds one object a line. Messages and properties are spelled by package record.
type jsonLine struct {
	buf     []byte
	records render.Format
	scratch []byte
}

func jsonFormat(out output.Stream) format {
	j := &jsonLine{records: render.JSONLines(out, jsonl.Auto)}
	return func(dst []byte, e event) []byte {
		j.buf = append(j.buf[:0], '{')
		j.event(e)
		if j.end('}'); out.Terminal { // only characters that reorder a line are left, and their escapes are JSON's
			return append(append(dst, output.Escape(string(j.buf))...), '\n')
		}
		return append(append(dst, j.buf...), '\n')
	}
}

// next starts a member, or with no name an element of a list.
func (j *jsonLine) next(name string) []byte {
	if last := j.buf[len(j.buf)-1]; last != '{' && last != '[' {
		j.buf = append(j.buf, ',')
	}
	if name == "" {
		return j.buf
	}
	return append(append(append(j.buf, '"'), name...), '"', ':')
}

func (j *jsonLine) text(name, value string)   { j.buf = jsonl.AppendString(j.next(name), []byte(value)) }
func (j *jsonLine) number(name string, n int) { j.buf = strconv.AppendInt(j.next(name), int64(n), 10) }
func (j *jsonLine) flag(name string, b bool)  { j.buf = strconv.AppendBool(j.next(name), b) }
func (j *jsonLine) begin(name string, b byte) { j.buf = append(j.next(name), b) }
func (j *jsonLine) end(b byte)                { j.buf = append(j.buf, b) }

func (j *jsonLine) event(e event) {
	j.text("time", e.at.UTC().Format("2006-01-02T15:04:05.000000Z"))
	j.number("connection", e.conn)
	if e.clientID != "" {
		j.text("client_id", e.clientID)
	}
	switch what := e.what.(type) {
	case opened:
		j.text("type", "open")
		j.text("peer", what.peer)
	case frame:
		j.text("direction", [...]string{clientSide: "to_broker", brokerSide: "to_client"}[what.from])
		j.text("type", what.kind.String())
		j.number("bytes", what.size)
		if what.oversized {
			j.flag("oversized", true)
		}
		j.packet(what)
	case closed:
		j.closed(what)
	case finding:
		j.text("type", "finding")
		j.text("id", what.id)
		j.text("status", what.status())
		j.text("title", what.title)
		j.text("expected", what.expected)
		j.text("observed", what.observed)
		j.text("rule", what.rule.id)
		j.text("rule_version", what.rule.version.String())
		j.text("hint", what.hint)
	}
}

func (j *jsonLine) closed(c closed) {
	j.text("type", "close")
	j.text("by", c.by.String())
	switch sender, sent := c.disconnectFrom(); {
	case sent:
		j.text("disconnect", sender.String())
	case c.undecoded:
		j.text("disconnect", "unknown")
	default:
		j.text("disconnect", "none")
	}
	if c.midPacket {
		j.flag("mid_packet", true)
	}
	if c.silence > 0 {
		j.number("client_silent_ms", int(c.silence.Milliseconds()))
	}
	if c.cause != "" {
		j.text("error", c.cause)
	}
}

func (j *jsonLine) packet(f frame) {
	switch p := f.packet.(type) {
	case *packet.Connect:
		j.connect(p)
	case *packet.Connack:
		j.number("flags", int(p.Flags))
		j.flag("session_present", p.SessionPresent())
		j.reason(f.kind, p.Code, p.Props)
	case *packet.Publish:
		if p.QoS > 0 {
			j.number("packet_id", int(p.ID))
		}
		j.flag("dup", p.Dup)
		if alias, ok := p.Props.Find(packet.TopicAlias); ok {
			j.number("topic_alias", int(alias.Number))
		}
		if f.oversized {
			j.number("payload_bytes", f.payloadSize)
		}
		members := j.members(p.Message, !f.oversized)
		j.buf = append(j.next(""), members...)
	case *packet.Ack:
		j.number("packet_id", int(p.ID))
		j.reason(f.kind, p.Reason, p.Props)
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
			j.reason(f.kind, r, nil)
			j.end('}')
		}
		j.end(']')
		j.properties(p.Props)
	case *packet.Disconnect:
		j.reason(f.kind, p.Reason, p.Props)
	case *packet.Auth:
		j.reason(f.kind, p.Reason, p.Props)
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
		j.text("password", mask)
	}
	j.properties(p.Props)
	if p.Will != nil {
		j.begin("will", '{')
		j.buf = append(j.buf, j.members(*p.Will, true)...)
		j.end('}')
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
		j.text(packet.AuthData.String(), mask)
		ps = ps.Without(packet.AuthData)
	}
	if len(ps) > 0 {
		j.buf = jsonl.AppendProperties(j.next("properties"), ps)
	}
}

// members returns a message's record without its braces. A record ends with its payload.
func (j *jsonLine) members(m packet.Message, withPayload bool) []byte {
	j.scratch = j.records(j.scratch[:0], time.Time{}, &packet.Publish{Message: m})
	if withPayload {
		return j.scratch[1 : len(j.scratch)-len("}\n")]
	}
	return j.scratch[1:bytes.LastIndex(j.scratch, []byte(`,"encoding":`))]
}
