package browse

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"os"
	"slices"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/topictree"
)

// largestCopy is about the most that terminals take.
const largestCopy = 700 << 10

// broker does what the user asks for. Its methods return at once, and report in the status line.
type broker interface {
	subscribe(filter string)
	publish(m packet.Message)
	clear(topics []*topictree.Node)
}

// act takes the keys that reach beyond the screen.
func (m *model) act(letter rune) {
	n := m.current()
	publishes := letter == 'e' || letter == 'd'
	switch {
	case m.broker == nil && (publishes || letter == '$'):
		m.warn("a recording has no broker")
	case m.readOnly && publishes:
		m.warn("this is --read-only")
	case letter == '$':
		m.broker.subscribe("$SYS/#")
	case letter == 'e':
		m.dialog = newEditor(n, m.shownMessage())
	case n == nil:
	case letter == 'd':
		m.askToClear(n)
	case letter == 'w':
		m.dialog = &saveBox{branch: n, input: newInput("branch.jsonl")}
	case letter == 'Y':
		m.copyOut("the topic", []byte(n.Path()))
	case letter == 'y' && m.shownMessage() != nil:
		m.copyOut("the payload", m.shownMessage().shown())
	}
}

func (m *model) copyOut(what string, text []byte) {
	if len(text) > largestCopy {
		m.warn(what + " is too large for a terminal's clipboard; w saves it")
		return
	}
	m.copy(text)
	m.say("copied " + what + ", if the terminal allows OSC 52")
}

func (m *model) askToClear(branch *topictree.Node) {
	m.finishSearch()
	retained := slices.DeleteFunc(m.search.within(m.world, branch, nil), func(n *topictree.Node) bool { return n.Own().Retained == 0 })
	if len(retained) == 0 {
		m.say("no retained message is shown there")
		return
	}
	m.dialog = &clearBox{branch, retained}
}

// save writes the last message of each topic that is shown in a branch. It replaces no file.
func (m *model) save(branch *topictree.Node, path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return exit.WithoutPath(err)
	}
	out := bufio.NewWriter(file)
	m.finishSearch()
	topics := m.search.within(m.world, branch, nil)
	saved := 0
	for _, n := range topics {
		last, kept := m.world.latest(n)
		if !kept {
			continue
		}
		last.Topic = []byte(n.Path())
		_, _ = out.Write(appendExactly(out.AvailableBuffer(), &last)) // Flush reports it
		saved++
	}
	if err := cmp.Or(out.Flush(), file.Close()); err != nil {
		return exit.WithoutPath(err)
	}

	text := fmt.Sprintf("saved %s in %s", output.Count(saved, "message"), path)
	if saved < len(topics) {
		m.warn(fmt.Sprintf("%s; %d more had been dropped for want of memory", text, len(topics)-saved))
	} else {
		m.say(text)
	}
	return nil
}

// appendExactly embeds a payload as JSON only if that changes none of its bytes.
func appendExactly(dst []byte, m *message) []byte {
	var encoder jsonl.Encoder
	if compact, _ := jsonl.AppendCompact(nil, m.Payload); !bytes.Equal(compact, m.Payload) {
		encoder.Payload = jsonl.Text
	}
	return append(encoder.Append(dst, m.at, &m.Message), '\n')
}
