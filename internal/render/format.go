package render

import (
	"bytes"
	"encoding/base64"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/render/template"
)

// format is the last step of the pipeline. It appends a message that arrived at the given time.
type format func(dst []byte, at time.Time, p *packet.Publish, encoding jsonl.Encoding) []byte

func (r *Renderer) chooseFormat() format {
	o := &r.options
	var chosen format
	switch {
	case o.template != nil:
		return r.templateFormat() // a template sees to -N itself
	case o.JSON:
		chosen = r.appendJSON
	case r.out.Terminal:
		chosen = r.appendForTerminal
	default:
		chosen = r.appendLine
	}

	if o.NoNewline {
		return withoutNewline(chosen, o.JSON)
	}
	return chosen
}

// appendLine is the format of mosquitto_sub: the payload, after the topic if
// verbose. As there, an empty payload is no line at all, or "(null)" if verbose.
func (r *Renderer) appendLine(dst []byte, _ time.Time, p *packet.Publish, encoding jsonl.Encoding) []byte {
	if r.options.Verbose {
		dst = append(dst, p.Topic...)
		dst = append(dst, ' ')
	}
	switch {
	case len(p.Payload) > 0:
		dst = appendPayload(dst, p.Payload, encoding)
		return append(dst, '\n')
	case r.options.Verbose:
		return append(dst, "(null)\n"...)
	}
	return dst
}

func appendPayload(dst, payload []byte, encoding jsonl.Encoding) []byte {
	if encoding == jsonl.Base64 {
		return base64.StdEncoding.AppendEncode(dst, payload)
	}
	return append(dst, payload...)
}

// appendForTerminal gives the time, the topic and the payload, in colour and with control characters escaped.
func (r *Renderer) appendForTerminal(dst []byte, at time.Time, p *packet.Publish, encoding jsonl.Encoding) []byte {
	word := func(style output.Style, text string) {
		dst = append(dst, r.out.Paint(style, text)...)
		dst = append(dst, ' ')
	}
	withTime := !r.options.Verbose && !r.options.NoNewline

	if withTime {
		word(output.Faint, at.Format("15:04:05.000"))
	}
	word(output.Cyan, output.Escape(string(p.Topic)))
	if withTime && p.Retain {
		word(output.Yellow, "(retained)")
	}

	if len(p.Payload) == 0 {
		dst = append(dst, r.out.Paint(output.Faint, "(null)")...)
	}
	r.scratch = appendPayload(r.scratch[:0], p.Payload, encoding)
	dst = output.AppendEscaped(dst, r.scratch)
	return append(dst, '\n')
}

// appendJSON gives one JSON object a line.
func (r *Renderer) appendJSON(dst []byte, at time.Time, p *packet.Publish, encoding jsonl.Encoding) []byte {
	start := len(dst)
	dst = r.appendObject(dst, at, p, encoding)

	// The object ends with the payload. If those bytes differ, embedding has changed them.
	if (r.options.Exact || r.undecoded) && encoding == jsonl.Auto && !bytes.HasSuffix(dst[start:len(dst)-len("}")], p.Payload) {
		dst = r.appendObject(dst[:start], at, p, jsonl.Text)
	}
	if r.style != (jsonl.Style{}) {
		r.scratch = append(r.scratch[:0], dst[start:]...)
		dst = r.style.Append(dst[:start], r.scratch)
	}
	return append(dst, '\n')
}

func (r *Renderer) appendObject(dst []byte, at time.Time, p *packet.Publish, encoding jsonl.Encoding) []byte {
	r.encoder.Payload = encoding
	if !r.out.Terminal {
		return r.encoder.Append(dst, at, &p.Message)
	}
	r.scratch = r.encoder.Append(r.scratch[:0], at, &p.Message)
	return output.AppendEscapedJSON(dst, r.scratch)
}

// templateFormat is -F.
func (r *Renderer) templateFormat() format {
	fill := r.options.template.Format(template.Options{
		Out:       r.out,
		Pretty:    r.options.pretty,
		NoNewline: r.options.NoNewline,
		Warn: func(topic string, err error) {
			r.spoiled++
			r.warn("-F", &packet.Message{Topic: []byte(topic)}, err)
		},
	})
	return func(dst []byte, at time.Time, p *packet.Publish, encoding jsonl.Encoding) []byte {
		if encoding != jsonl.Base64 {
			return fill(dst, at, p)
		}
		encoded := *p
		encoded.Payload = appendPayload(nil, p.Payload, encoding)
		return fill(dst, at, &encoded)
	}
}

// withoutNewline is -N. As with mosquitto_sub, an empty message then gives nothing, unless keepEmpty.
func withoutNewline(line format, keepEmpty bool) format {
	return func(dst []byte, at time.Time, p *packet.Publish, encoding jsonl.Encoding) []byte {
		if len(p.Payload) == 0 && !keepEmpty {
			return dst
		}
		return trimNewline(line(dst, at, p, encoding), len(dst))
	}
}
