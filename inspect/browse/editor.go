package browse

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/gdamore/tcell/v2"

	"mqtk/internal/packet"
	"mqtk/internal/topic"
	"mqtk/internal/topictree"
)

// largestEdited is the largest payload that the editor starts with.
const largestEdited = 64 << 10

// form says how the editor's text becomes a payload.
type form int

const (
	asText form = iota
	asHex
	asEncoded // by undoing --decode
	forms
)

type editorField int

const (
	topicField editorField = iota
	payloadField
	qosField
	retainField
	formField
	editorFields
)

// editor is the dialog that publishes.
type editor struct {
	topic, payload input
	qos            byte
	retain         bool
	form           form
	props          packet.Properties
	field          editorField
}

// newEditor starts from a node and its message, either of which may be nil.
func newEditor(n *topictree.Node, m *message) *editor {
	e := &editor{}
	if n != nil {
		e.topic = newInput(n.Path())
	}
	if m == nil {
		return e
	}
	e.field = payloadField
	e.qos = m.QoS
	e.retain = m.Retain
	if contentType, ok := m.Props.Find(packet.ContentType); ok {
		e.props = e.props.With(contentType)
	}
	switch {
	case len(m.shown()) > largestEdited:
	case !isText(m.shown()):
		e.form = asHex
		e.payload = newInput(fmt.Sprintf("% x", m.Payload))
	case m.decoded != nil:
		e.form = asEncoded
		fallthrough
	default:
		e.payload = newInput(string(m.shown()))
	}
	return e
}

func (e *editor) press(m *model, key *tcell.EventKey) {
	switch code := key.Key(); {
	case code == tcell.KeyEscape:
		m.dialog = nil
	case code == tcell.KeyEnter:
		e.publish(m)
	case code == tcell.KeyTab, code == tcell.KeyDown:
		e.field = (e.field + 1) % editorFields
	case code == tcell.KeyBacktab, code == tcell.KeyUp:
		e.field = (e.field + editorFields - 1) % editorFields
	case e.field == topicField:
		e.topic.press(key)
	case e.field == payloadField && code == tcell.KeyCtrlJ:
		e.payload.insert('\n')
	case e.field == payloadField:
		e.payload.press(key)
	case e.field == qosField && key.Rune() >= '0' && key.Rune() <= '2':
		e.qos = byte(key.Rune() - '0')
	case key.Rune() != ' ':
	case e.field == qosField:
		e.qos = (e.qos + 1) % 3
	case e.field == retainField:
		e.retain = !e.retain
	default:
		e.form = (e.form + 1) % forms
	}
}

func (e *editor) publish(m *model) {
	out := packet.Message{Topic: []byte(e.topic.String()), Payload: []byte(e.payload.String()), QoS: e.qos, Retain: e.retain, Props: e.props}
	if err := topic.CheckName(out.Topic); err != nil {
		m.warn("bad topic: " + err.Error())
		return
	}
	payload, err := e.encode(m, &out)
	if err != nil {
		m.warn("bad payload: " + err.Error())
		return
	}
	out.Payload = payload
	m.dialog = nil
	m.broker.publish(out.Clone())
}

func (e *editor) encode(m *model, out *packet.Message) ([]byte, error) {
	switch chain := m.undoers.For(out.Topic); {
	case e.form == asText || len(out.Payload) == 0:
		return out.Payload, nil
	case e.form == asHex:
		data, err := hex.DecodeString(strings.Join(strings.Fields(e.payload.String()), ""))
		if err != nil {
			return nil, errors.New("hex has two digits for each byte")
		}
		return data, nil
	case chain == nil:
		return nil, errors.New("this --decode cannot be undone")
	default:
		return chain.Encode(out)
	}
}

func (e *editor) lines(_ *model, width int) []line {
	var choices line
	for i, choice := range [][2]string{
		{"QoS     ", fmt.Sprint(e.qos)},
		{"   Retain ", map[bool]string{false: "no", true: "yes"}[e.retain]},
		{"   Send as ", [forms]string{"text", "hex", "encoded, undoing --decode"}[e.form]},
	} {
		if e.field == qosField+editorField(i) {
			choices = append(choices, span{naming, choice[0]}, span{strong, choice[1]})
		} else {
			choices = append(choices, span{faint, choice[0]}, span{plain, choice[1]})
		}
	}
	return []line{
		e.topic.line("Topic   ", width, e.field == topicField),
		e.payload.line("Payload ", width, e.field == payloadField),
		choices,
		{{faint, "Enter publishes  Tab next  Space changes  Ctrl-U erases  Esc cancels"}},
	}
}
