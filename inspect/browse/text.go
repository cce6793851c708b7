package browse

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/rivo/uniseg"

	"mqtk/internal/output"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/topictree"
)

// role says what a piece of text is. The painter gives it a look.
type role byte

const (
	plain role = iota
	faint
	naming // a topic or a key
	quoted
	figure
	alarm
	strong
)

// span is text that cannot steer a terminal.
type span struct {
	role role
	text string
}

type line []span

// mostShown is how much of a payload is laid out. More could not be drawn between two keys.
const mostShown = 128 << 10

// safe returns the start of anyone's text, escaped.
func safe(text string, mostBytes int) string {
	if len(text) > mostBytes {
		text = strings.ToValidUTF8(text[:mostBytes], "") + "…"
	}
	return output.Escape(text)
}

func isText(payload []byte) bool {
	return utf8.Valid(payload) && !bytes.ContainsFunc(payload, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) && r != '\x1b' })
}

// wrap breaks lines to fit a width.
func wrap(lines []line, width int) (wrapped []line) {
	for _, l := range lines {
		var current line
		used := 0
		for _, s := range l {
			start, state := 0, -1
			for rest := s.text; rest != ""; {
				at := len(s.text) - len(rest)
				var columns int
				_, rest, columns, state = uniseg.FirstGraphemeClusterInString(rest, state)
				if used+columns > width && used > 0 {
					wrapped = append(wrapped, append(current, span{s.role, s.text[start:at]}))
					current = nil
					start = at
					used = 0
				}
				used += columns
			}
			current = append(current, span{s.role, s.text[start:]})
		}
		wrapped = append(wrapped, current)
	}
	return wrapped
}

// describe lays a message out for a pane of this width.
func describe(topic string, m *message, width int) []line {
	const longestTopic = 400
	facts := fmt.Sprintf("%s  QoS %d  %s", m.at.Format("15:04:05.000"), m.QoS, topictree.ByteSize(int64(len(m.Payload))))
	if time.Since(m.at) > 12*time.Hour {
		facts = m.at.Format(time.DateOnly) + " " + facts
	}
	if m.Retain {
		facts += "  retained"
	}
	if m.decoded != nil {
		facts += "  decoded"
	}
	lines := []line{{{naming, safe(topic, longestTopic)}}, {{faint, facts}}}
	for p := range m.Props.All() {
		lines = append(lines, line{{faint, safe(p.String(), longestTopic)}})
	}
	return wrap(append(lines, payloadLines(m.shown(), width)...), width)
}

func payloadLines(payload []byte, width int) (lines []line) {
	if len(payload) == 0 {
		return []line{{{faint, "(empty)"}}}
	}
	start := payload[:min(len(payload), mostShown)]
	if compact, err := jsonl.AppendCompact(nil, start); err == nil && len(start) == len(payload) {
		return jsonLines(compact)
	}

	cut := len(start) < len(payload)
	for i := 1; cut && i < utf8.UTFMax && !utf8.RuneStart(payload[len(start)]); i++ {
		start = start[:len(start)-1]
	}
	if isText(start) {
		for text := range strings.Lines(string(start)) {
			text = strings.ReplaceAll(strings.TrimRight(text, "\r\n"), "\t", "    ")
			lines = append(lines, line{{plain, output.Escape(text)}})
		}
	} else {
		lines = hexLines(start, width)
	}
	if cut {
		lines = append(lines, line{{alarm, fmt.Sprintf("… %s more; w saves it whole", topictree.ByteSize(int64(len(payload)-len(start))))}})
	}
	return lines
}

// jsonLines has the indenter mark each role with its number, which JSON cannot hold.
func jsonLines(compact []byte) (lines []line) {
	mark := func(r role) string { return string(rune(r)) }
	style := jsonl.Style{Indent: true, Key: mark(naming), String: mark(quoted), Word: mark(figure), Reset: mark(plain)}
	for text := range strings.SplitSeq(string(style.Append(nil, compact)), "\n") {
		var l line
		for current := plain; ; {
			end := strings.IndexFunc(text, func(r rune) bool { return r <= rune(figure) })
			if end < 0 {
				l = append(l, span{current, text})
				break
			}
			l = append(l, span{current, output.Escape(text[:end])})
			current = role(text[end])
			text = text[end+1:]
		}
		lines = append(lines, l)
	}
	return lines
}

func hexLines(data []byte, width int) (lines []line) {
	const offsetWidth, columnsPerByte = 6, 4
	perLine := 16
	for perLine > 4 && offsetWidth+perLine*columnsPerByte > width {
		perLine /= 2
	}
	for offset := 0; offset < len(data); offset += perLine {
		digits := bytes.Repeat([]byte{' '}, 3*perLine)
		letters := bytes.Clone(data[offset:min(offset+perLine, len(data))])
		for i, c := range letters {
			hex.Encode(digits[3*i:], letters[i:i+1])
			if c < ' ' || c > '~' {
				letters[i] = '.'
			}
		}
		lines = append(lines, line{{faint, fmt.Sprintf("%05x ", offset)}, {plain, string(digits)}, {faint, string(letters)}})
	}
	return lines
}

// brief is a payload on one line.
func brief(payload []byte) string {
	start, _ := (&topictree.Row{Value: payload}).Text()
	switch {
	case len(payload) == 0:
		return "(empty)"
	case !isText(start):
		return fmt.Sprintf("% x", start)
	}
	return output.Escape(strings.Join(strings.Fields(string(start)), " "))
}
