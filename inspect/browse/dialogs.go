package browse

import (
	"cmp"
	"fmt"
	"slices"
	"unicode"

	"github.com/gdamore/tcell/v2"

	"mqtk/internal/output"
	"mqtk/internal/topictree"
)

// dialog takes the keys until it sets the model's dialog to nil.
type dialog interface {
	press(m *model, key *tcell.EventKey)
	// lines are shown at the foot of the screen.
	lines(m *model, width int) []line
}

// input is text that is being typed.
type input struct {
	text   []rune
	cursor int
}

func newInput(text string) input {
	runes := []rune(text)
	return input{runes, len(runes)}
}

func (in *input) String() string { return string(in.text) }

func (in *input) insert(r rune) {
	in.text = slices.Insert(in.text, in.cursor, r)
	in.cursor++
}

func (in *input) press(key *tcell.EventKey) {
	switch key.Key() {
	case tcell.KeyRune:
		in.insert(key.Rune())
	case tcell.KeyLeft:
		in.cursor = max(0, in.cursor-1)
	case tcell.KeyRight:
		in.cursor = min(len(in.text), in.cursor+1)
	case tcell.KeyHome, tcell.KeyCtrlA:
		in.cursor = 0
	case tcell.KeyEnd, tcell.KeyCtrlE:
		in.cursor = len(in.text)
	case tcell.KeyBackspace, tcell.KeyBackspace2:
		in.cut(max(0, in.cursor-1), in.cursor)
	case tcell.KeyDelete:
		in.cut(in.cursor, min(len(in.text), in.cursor+1))
	case tcell.KeyCtrlU:
		in.cut(0, in.cursor)
	default:
	}
}

func (in *input) cut(from, to int) {
	in.text = slices.Delete(in.text, from, to)
	in.cursor = from
}

// line shows the part around the cursor, behind a label.
func (in *input) line(label string, width int, focused bool) line {
	around := func(from, to int) string {
		return output.Escape(string(in.text[max(0, min(from, len(in.text))):min(to, len(in.text))]))
	}
	if !focused {
		return line{{faint, label}, {plain, around(0, width)}}
	}
	before := output.CutStart(around(in.cursor-width, in.cursor), max(1, width-len(label)-8))
	return line{{naming, label}, {plain, before}, {strong, cmp.Or(around(in.cursor, in.cursor+1), " ")}, {plain, around(in.cursor+1, in.cursor+width)}}
}

type helpBox struct{}

func (helpBox) press(m *model, _ *tcell.EventKey) { m.dialog = nil }

func (helpBox) lines(*model, int) (lines []line) {
	for _, entry := range keyHelp {
		lines = append(lines, line{{naming, " " + entry[0] + output.Padding(entry[0], 11)}, {plain, entry[1]}})
	}
	return append(lines, line{{faint, " Any key closes this."}})
}

type searchBox struct{ input }

func (b *searchBox) press(m *model, key *tcell.EventKey) {
	switch key.Key() {
	case tcell.KeyEscape:
		m.dialog = nil
		m.search.set("")
	case tcell.KeyEnter:
		m.dialog = nil
		m.focus = treePane
		m.finishSearch()
		if !m.goToMatch(0) {
			m.warn("nothing matches yet; Esc ends the search")
		}
	default:
		b.input.press(key)
		m.search.set(b.String())
	}
}

func (b *searchBox) lines(_ *model, width int) []line { return []line{b.line("/", width, true)} }

type saveBox struct {
	input
	branch *topictree.Node
}

func (b *saveBox) press(m *model, key *tcell.EventKey) {
	switch key.Key() {
	case tcell.KeyEscape:
		m.dialog = nil
	case tcell.KeyEnter:
		if err := m.save(b.branch, b.String()); err != nil {
			m.warn(fmt.Sprintf("cannot write %s: %v", b.String(), err))
			return
		}
		m.dialog = nil
	default:
		b.input.press(key)
	}
}

func (b *saveBox) lines(_ *model, width int) []line { return []line{b.line("Save as: ", width, true)} }

// clearBox asks about the very topics that it has counted.
type clearBox struct {
	branch *topictree.Node
	topics []*topictree.Node
}

func (b *clearBox) press(m *model, key *tcell.EventKey) {
	m.dialog = nil
	if key.Key() == tcell.KeyRune && unicode.ToLower(key.Rune()) == 'y' {
		m.broker.clear(b.topics)
	} else {
		m.say("nothing was cleared")
	}
}

func (b *clearBox) lines(_ *model, width int) []line {
	question := "Clear " + output.Count(len(b.topics), "retained message") + " under "
	const answers = "? (y/N)"
	return []line{{{alarm, question}, {naming, output.CutStart(safe(b.branch.Path(), 1000), width-len(question+answers))}, {alarm, answers}}}
}
