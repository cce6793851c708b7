package browse

import (
	"math"
	"slices"
	"strconv"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/render/codec"
	"mqtk/internal/topictree"
)

// stillRate is the rate that is shown as 0.
const stillRate = 0.005

type pane int

const (
	treePane pane = iota
	messagePane
	historyPane
	panes
)

// model is what the user looks at. Its methods need the world's lock.
type model struct {
	outline
	broker   broker // nil for a recording
	readOnly bool
	undoers  codec.Chains
	copy     func(text []byte)

	focus    pane
	heights  [panes]int // in lines, as last drawn
	dialog   dialog     // nil unless one takes the keys
	quitting bool

	total    topictree.Totals
	summedAt time.Time
	drawn    uint64 // the world's changes at the last refresh

	paused   bool
	pausedAt uint64                       // the serial number of the last message before that
	frozen   map[*topictree.Node]nodeText // the rows as they were then

	detail
}

// detail is the messages of the topic under the cursor.
type detail struct {
	of       *topictree.Node
	count    int64     // of its messages when they were fetched
	messages []message // the newest first
	picked   uint64    // the serial number of the one that is shown, or 0 for the newest
	scroll   int       // of the message
	field    string    // that is charted
}

func newModel(w *world) *model {
	return &model{outline: outline{world: w, chosen: map[*topictree.Node]bool{}}, copy: func([]byte) {}}
}

// isStale reports that the picture would change with a refresh.
func (m *model) isStale() bool {
	return m.world.changes != m.drawn || m.search.behind || m.world.tree.RecentRate(m.total) >= stillRate
}

// refresh catches up with the world.
func (m *model) refresh(now time.Time) {
	if m.summedAt.IsZero() {
		m.summedAt = now
	}
	m.total = m.world.tree.Sum(now.Sub(m.summedAt))
	m.summedAt = now
	m.drawn = m.world.changes
	if !m.paused {
		m.rebuild(now)
	}
	m.fetch()
}

// fetch gets the messages of the topic under the cursor, if they have changed.
func (m *model) fetch() {
	n := m.current()
	if n != m.of {
		m.detail = detail{of: n, field: m.field}
	}
	if n == nil || n.Own().Messages == m.count || m.paused && m.messages != nil {
		return
	}
	upTo := uint64(math.MaxUint64)
	if m.paused {
		upTo = m.pausedAt
	}
	m.count = n.Own().Messages
	m.messages = m.world.messages(n, upTo)
}

// pickedIndex is the place in messages of the one that is shown.
func (d *detail) pickedIndex() int {
	return max(0, slices.IndexFunc(d.messages, func(m message) bool { return m.serial <= d.picked }))
}

// shownMessage returns nil if there is none.
func (d *detail) shownMessage() *message {
	if len(d.messages) == 0 {
		return nil
	}
	return &d.messages[d.pickedIndex()]
}

func (d *detail) pick(index int) {
	d.picked = 0
	d.scroll = 0
	index = min(index, len(d.messages)-1)
	if index > 0 {
		d.picked = d.messages[index].serial
	}
}

// chartedField returns the field that the user has picked if this topic has it, or else a payload that is a number itself.
func (d *detail) chartedField() (path string, charted, possible bool) {
	if len(d.messages) == 0 {
		return "", false, false
	}
	fields := numericFields(d.messages[0].shown())
	if slices.Contains(fields, d.field) {
		return d.field, true, true
	}
	return "", slices.Contains(fields, ""), len(fields) > 0
}

// nextField goes through the numeric fields, and then back to none.
func (d *detail) nextField() {
	if len(d.messages) > 0 {
		fields := append(numericFields(d.messages[0].shown()), "")
		d.field = fields[(slices.Index(fields, d.field)+1)%len(fields)]
	}
}

func (m *model) togglePause() {
	m.paused = !m.paused
	m.pausedAt = m.world.serial
	m.frozen = map[*topictree.Node]nodeText{}
	m.count = -1 // so that the messages are fetched again
}

// nodeText is the columns of a row beside its name.
type nodeText struct{ count, rate, retained, topics, value string }

func (m *model) textOf(n *topictree.Node) nodeText {
	if text, ok := m.frozen[n]; ok && m.paused {
		return text
	}
	total := n.Total()
	text := nodeText{count: strconv.FormatInt(total.Messages, 10), retained: total.RetainedMark()}
	if rate := m.world.tree.RecentRate(total); rate >= stillRate {
		text.rate = topictree.PerSecond(rate)
	}
	if len(n.Children()) > 0 {
		text.topics = "(" + output.Count(total.Topics, "topic") + ") "
	}
	if value, _ := n.Value(); n.IsTopic() {
		text.value = brief(value)
	}
	if m.paused {
		m.frozen[n] = text
	}
	return text
}

func (m *model) say(text string) { m.world.status.say(text, false) }

func (m *model) warn(text string) { m.world.status.say(text, true) }
