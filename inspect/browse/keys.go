package browse

import (
	"math"
	"time"

	"github.com/gdamore/tcell/v2"
)

// keyHelp is what ? shows.
var keyHelp = [][2]string{
	{"↑ ↓  k j", "move; also Page Up, Page Down, Home, End and the mouse"},
	{"← →  h l", "close and open a branch; Enter and Space do both"},
	{"Tab", "go to the next pane"},
	{"/", "search topics and payloads, or give an MQTT filter"},
	{"n", "go to the next match; Esc ends the search"},
	{"s", "sort by activity, or by name again"},
	{"f", "chart the next numeric field"},
	{"p", "pause the view; reading goes on"},
	{"$", "also subscribe to $SYS/#"},
	{"y Y", "copy the payload, or the topic"},
	{"w", "save the branch's last messages as JSON lines"},
	{"e", "edit and publish a message"},
	{"d", "clear the branch's retained messages, after asking"},
	{"q", "quit"},
}

// press takes a key.
func (m *model) press(key *tcell.EventKey, now time.Time) {
	before := m.shape()
	switch {
	case key.Key() == tcell.KeyCtrlC:
		m.quitting = true
	case m.dialog != nil:
		m.dialog.press(m, key)
	case m.navigate(key):
		before = m.shape() // the rows are the same
	case key.Key() == tcell.KeyRune:
		m.command(key.Rune())
	default:
		m.command(map[tcell.Key]rune{tcell.KeyLeft: 'h', tcell.KeyRight: 'l', tcell.KeyEnter: ' ', tcell.KeyEscape: escape}[key.Key()])
	}
	if m.shape() != before {
		m.rebuild(now)
	}
	m.fetch()
}

// paste takes a key of pasted text, which must neither run a command nor answer a question.
func (m *model) paste(key *tcell.EventKey, now time.Time) {
	_, asking := m.dialog.(*clearBox)
	e, editing := m.dialog.(*editor)
	switch {
	case editing && e.field == payloadField && key.Key() == tcell.KeyTab:
		e.payload.insert('\t')
	case editing && e.field == payloadField && key.Key() != tcell.KeyRune:
		e.payload.insert('\n')
	case m.dialog != nil && !asking && key.Key() == tcell.KeyRune:
		m.press(key, now)
	}
}

const escape = '\x1b'

// navigate reports whether the key was one that moves.
func (m *model) navigate(key *tcell.EventKey) bool {
	const farthest = math.MaxInt32 / 2
	page := max(1, m.heights[m.focus]-1)
	switch code, letter := key.Key(), key.Rune(); {
	case code == tcell.KeyDown, letter == 'j':
		m.move(m.focus, 1)
	case code == tcell.KeyUp, letter == 'k':
		m.move(m.focus, -1)
	case code == tcell.KeyPgDn:
		m.move(m.focus, page)
	case code == tcell.KeyPgUp:
		m.move(m.focus, -page)
	case code == tcell.KeyEnd, letter == 'G':
		m.move(m.focus, farthest)
	case code == tcell.KeyHome, letter == 'g':
		m.move(m.focus, -farthest)
	case code == tcell.KeyTab:
		m.focus = (m.focus + 1) % panes
	case code == tcell.KeyBacktab:
		m.focus = (m.focus + panes - 1) % panes
	default:
		return false
	}
	return true
}

func (m *model) move(in pane, lines int) {
	switch in {
	case treePane:
		m.moveTo(m.cursor + lines)
	case messagePane:
		m.scroll = max(0, m.scroll+lines) // the painter knows where it ends
	default:
		m.pick(m.pickedIndex() + lines)
	}
}

func (m *model) command(letter rune) {
	switch letter {
	case 'h':
		m.fold()
	case 'l':
		m.unfold()
	case ' ':
		m.toggle()
	case '/':
		m.dialog = &searchBox{}
		m.search.set("")
	case 'n':
		m.goToMatch(m.cursor + 1)
	case escape:
		m.search.set("")
		m.say("")
	case 's':
		m.byActivity = !m.byActivity
	case 'f':
		m.nextField()
	case 'p':
		m.togglePause()
		m.drawn = 0 // so that the next refresh catches up
	case '?':
		m.dialog = helpBox{}
	case 'q':
		m.quitting = true
	default:
		m.act(letter)
	}
}

// click puts the cursor on a line of a pane. A click on the line that has it opens or closes a branch.
func (m *model) click(in pane, index int, now time.Time) {
	m.focus = in
	switch {
	case in == historyPane && index >= 0:
		m.pick(index)
	case in != treePane || index < 0 || index >= len(m.rows):
	case index == m.cursor:
		m.toggle()
		m.rebuild(now)
	default:
		m.moveTo(index)
	}
	m.fetch()
}
