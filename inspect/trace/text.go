package trace

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"mqtk/internal/dissect"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
)

// idWidth is the client id's column on a terminal. The CONNECT has the id in full.
const idWidth = 10

// textFormat fits a terminal's 80 columns. Elsewhere a packet keeps to one line, for grep.
func textFormat(out output.Stream) format {
	var stamp string // of the line before, which in a busy capture mostly fits
	var stampedAt int64
	return func(dst []byte, e dissect.Event, view render.View) []byte {
		if at := e.At.UnixMilli(); at != stampedAt || stamp == "" {
			stampedAt = at
			stamp = e.At.Format("15:04:05.000")
		}
		number := strconv.Itoa(e.Connection)
		who := "#" + number + output.Padding(number, 2) + " " + idColumn(e.ClientID, out.Terminal)
		mark, style, text := headline(e.Detail, view)

		text = output.Escape(text)
		if out.Terminal {
			const spaces = 3 // one after each of the columns before the text
			text = output.HardWrap(text, output.Columns(stamp+who+mark)+spaces, output.Width)
		}
		if _, isPacket := e.Detail.(dissect.Frame); isPacket {
			nameEnd := strings.IndexAny(text, " \n")
			if nameEnd < 0 {
				nameEnd = len(text)
			}
			text = out.Paint(output.Bold, text[:nameEnd]) + text[nameEnd:]
		} else {
			text = out.Paint(style, text)
		}

		for _, piece := range [...]string{out.Paint(output.Faint, stamp), " ", who, " ", out.Paint(style, mark), " ", text, "\n"} {
			dst = append(dst, piece...)
		}
		if finding, ok := e.Detail.(dissect.Finding); ok {
			return appendDetails(dst, out, finding)
		}
		return dst
	}
}

func idColumn(clientID string, cut bool) string {
	id := output.Escape(clientID)
	if cut {
		id = output.CutStart(id, idWidth) // the ids of a fleet differ at the end
	}
	return id + output.Padding(id, idWidth)
}

func headline(detail dissect.Detail, view render.View) (mark string, style output.Style, text string) {
	switch detail := detail.(type) {
	case dissect.Opened:
		if detail.Partial {
			return "--", output.Yellow, "partial: the capture lacks the start of this connection from " + detail.Peer + ", so its client id and topic aliases are unknown, and its version is a guess"
		}
		return "--", output.Faint, "opened from " + detail.Peer
	case dissect.Gap:
		return "--", output.Yellow, fmt.Sprintf("the capture lacks %s from the %v (%s)", output.Count(detail.Bytes, "byte"), detail.From, causeOf(detail))
	case dissect.Frame:
		if detail.From == dissect.Client {
			return "->", output.Cyan, describeFrame(detail, view)
		}
		return "<-", output.Green, describeFrame(detail, view)
	case dissect.Closed:
		if detail.Disconnect[dissect.Client] {
			return "--", output.Faint, describeClose(detail)
		}
		return "--", output.Yellow, describeClose(detail)
	case dissect.Finding:
		if detail.Broken {
			return "!!", output.Red, detail.Title
		}
		return "!!", output.Yellow, detail.Title
	}
	return "", 0, ""
}

func causeOf(gap dissect.Gap) string {
	if gap.Snapped {
		return "snap length"
	}
	return "not captured"
}

func describeFrame(f dissect.Frame, view render.View) string {
	publish, isPublish := f.Packet.(*packet.Publish)
	switch {
	case f.Packet == nil:
		return fmt.Sprintf("%v of %d bytes, not decoded", f.Type, f.Size)
	case !isPublish:
		return f.Packet.String()
	case f.Oversized:
		return replacePayload(*publish, fmt.Sprintf("payload=(%d bytes, not shown)", f.PayloadSize))
	}
	return describePublish(publish, view)
}

func describePublish(p *packet.Publish, view render.View) (text string) {
	switch {
	case view.Selected:
		text = replacePayload(*p, "jq="+string(view.Results))
	case view.Decoded:
		text = replacePayload(*p, "payload="+string(view.Message.Payload))
	default:
		text = p.String()
	}

	if view.DecodeErr != nil {
		text += fmt.Sprintf(" decode_error=%q", view.DecodeErr)
	}
	if view.JQErr != nil {
		text += fmt.Sprintf(" jq_error=%q", view.JQErr)
	}
	return text
}

// replacePayload describes a PUBLISH with other text in the place of its payload.
// The topic comes first, but cannot be mistaken for that place, as its quotes are escaped.
func replacePayload(p packet.Publish, text string) string {
	p.Payload = nil
	return strings.Replace(p.String(), ` payload=""`, " "+text, 1)
}

func describeClose(c dissect.Closed) string {
	if c.By == dissect.Relay {
		return "closed by the relay: " + c.Cause
	}

	text := "closed by the " + c.By.String()
	if c.MidPacket {
		text += " in the middle of a packet"
	}
	sender, sent := c.DisconnectFrom()
	switch {
	case sent && sender == c.By:
		text += ", after its DISCONNECT"
	case sent:
		text += ", after the " + sender.String() + "'s DISCONNECT"
	case !c.Undecoded:
		text += ", with no DISCONNECT"
	}

	if c.Silence > 0 {
		text += "; the client was silent for " + dissect.Elapsed(c.Silence)
	}
	if c.Cause != "" {
		text += " (" + c.Cause + ")"
	}
	return text
}

func appendDetails(dst []byte, out output.Stream, f dissect.Finding) []byte {
	text := bytes.NewBuffer(dst)
	out.Writer = text

	report := output.NewReport(out)
	report.Table(4,
		output.TextField("expected", f.Expected),
		output.TextField("seen", f.Observed),
		output.TextField("rule", f.Rule.String()),
		output.TextField("try", f.Hint))
	_ = report.Print() // writing to a buffer cannot fail
	return text.Bytes()
}
