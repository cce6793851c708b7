package trace

import (
	"context"
	"fmt"

	"mqtk/internal/dissect"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
)

// format appends an event, with its newline. The view is that of a PUBLISH with its payload, and else empty.
type format func(dst []byte, e dissect.Event, view render.View) []byte

// printer turns events into lines, whichever source they come from, and counts them.
type printer struct {
	viewer *render.Viewer
	format format

	connections, packets, findings int
	hidden                         int // the packets that --jq has dropped
}

func newPrinter(ctx context.Context, out output.Stream, o *options) *printer {
	if o.json {
		return &printer{viewer: o.payloads.JSONViewer(ctx), format: jsonFormat(out)}
	}
	return &printer{viewer: o.payloads.Viewer(ctx), format: textFormat(out)}
}

// append appends the lines for an event.
func (p *printer) append(dst []byte, e dissect.Event) []byte {
	switch detail := e.Detail.(type) {
	case dissect.Opened:
		p.connections++
	case dissect.Finding:
		p.findings++
	case dissect.Frame:
		p.packets++
		if publish, ok := detail.Packet.(*packet.Publish); ok && !detail.Oversized {
			return p.appendPublish(dst, e, publish)
		}
	}
	return p.format(dst, e, render.View{})
}

// appendPublish hides a message for which --jq has no result. If --jq has
// failed on the message, the line is shown, and says so.
func (p *printer) appendPublish(dst []byte, e dissect.Event, publish *packet.Publish) []byte {
	view, err := p.viewer.View(e.At, &publish.Message)
	if err != nil && view.JQErr == nil {
		p.hidden++
		return dst
	}
	return p.format(dst, e, view)
}

func (p *printer) summary() string {
	text := fmt.Sprintf("traced %s, %s, %s",
		output.Count(p.connections, "connection"), output.Count(p.packets, "packet"), output.Count(p.findings, "finding"))
	if p.hidden > 0 {
		text += "; --jq hid " + output.Count(p.hidden, "packet")
	}
	return text
}
