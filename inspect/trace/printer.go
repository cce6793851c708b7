package trace

import (
	"context"
	"fmt"
	"maps"
	"slices"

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

	client       string // the only one to show, if it is not empty
	onlyFindings bool

	opened  map[int]dissect.Event // with client: the connections whose id is not known yet
	total   tally
	clients map[string]*tally
	hidden  int // the packets that --jq has dropped
}

// These bound what the summary holds.
const maxClients, longestID = 20_000, 1024

type tally struct {
	connections, packets, findings int
	latest                         int // the number of the newest connection
}

func (t tally) String() string {
	return output.Count(t.connections, "connection") + ", " + output.Count(t.packets, "packet") + ", " + output.Count(t.findings, "finding")
}

func newPrinter(ctx context.Context, out output.Stream, o *options) *printer {
	p := &printer{client: o.client, onlyFindings: o.findings, opened: map[int]dissect.Event{}, clients: map[string]*tally{}}
	if o.json {
		p.viewer = o.payloads.JSONViewer(ctx)
		p.format = jsonFormat(out)
	} else {
		p.viewer = o.payloads.Viewer(ctx)
		p.format = textFormat(out)
	}
	return p
}

// append appends the lines for an event.
func (p *printer) append(dst []byte, e dissect.Event) []byte {
	if p.client == "" {
		return p.appendChosen(dst, e)
	}
	if _, isOpened := e.Detail.(dissect.Opened); isOpened {
		if len(p.opened) < maxClients {
			p.opened[e.Connection] = e
		}
		return dst
	}
	opened, waits := p.opened[e.Connection]
	if _, closed := e.Detail.(dissect.Closed); closed || e.ClientID != "" {
		delete(p.opened, e.Connection)
	}
	if e.ClientID != p.client {
		return dst
	}
	if waits {
		dst = p.appendChosen(dst, opened)
	}
	return p.appendChosen(dst, e)
}

func (p *printer) appendChosen(dst []byte, e dissect.Event) []byte {
	p.count(e)
	if _, isFinding := e.Detail.(dissect.Finding); p.onlyFindings && !isFinding {
		return dst
	}
	if frame, ok := e.Detail.(dissect.Frame); ok && !frame.Oversized {
		if publish, ok := frame.Packet.(*packet.Publish); ok {
			return p.appendPublish(dst, e, publish)
		}
	}
	return p.format(dst, e, render.View{})
}

func (p *printer) count(e dissect.Event) {
	own := p.clients[e.ClientID]
	if own == nil {
		own = new(tally)
		if e.ClientID != "" && len(e.ClientID) <= longestID && len(p.clients) < maxClients {
			p.clients[e.ClientID] = own
		}
	}
	switch e.Detail.(type) {
	case dissect.Opened:
		p.total.connections++
	case dissect.Finding:
		p.total.findings++
		own.findings++
	case dissect.Frame:
		p.total.packets++
		own.packets++
	}
	if e.Connection > own.latest {
		own.latest = e.Connection
		own.connections++
	}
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

// sumUp writes a line for each client, and then the totals.
func (p *printer) sumUp(streams *output.Streams) {
	for _, id := range slices.Sorted(maps.Keys(p.clients)) {
		streams.Note(fmt.Sprintf("client %q: %v", id, *p.clients[id]))
	}
	if p.client != "" && p.total.packets == 0 {
		streams.Warn(fmt.Sprintf("no connection had the client id %q", p.client), "without --client, the summary names each id")
	}
	streams.Note(p.summary())
}

func (p *printer) summary() string {
	text := "traced " + p.total.String()
	if p.hidden > 0 {
		text += "; --jq hid " + output.Count(p.hidden, "packet")
	}
	return text
}
